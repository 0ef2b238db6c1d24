"""The localizer's settings that depend on how sure a model's evidence is, and that a model therefore carries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The defaults suit models of format 1, which carry none. A model stores the values under these names."""

    rebooted: float = 1e-3  # For a lone window, the odds that one router's offsets are stale.
    reboot_weight: float = 1.0  # The factor on its evidence for that. Scores with and without phases compare roughly.
    shared_error: float = 0.45  # The share of a lone fix's variance that the next ones repeat, so that it stays.
    track_weight: float = 1.0  # The factor on a moving device's log-likelihoods.
    stay_windows: float = 3.0  # What the longest stay is worth. It is less where the walk to it is known well.
    outside_nats: float = 0.3  # A tracked window must suit the outside by so much more than a lone one must.
    drifted_misfit: float = 0.55  # By this much a router's mean misfit rises once it is moved by a metre or two.
    drifted_evidence: float = 1.0  # The fall in evidence that means a changed site, in standard deviations.
