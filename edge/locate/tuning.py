"""The localizer's settings that depend on how sure a model's evidence is, and that a model therefore carries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The defaults suit models of format 1, which carry none. A model stores the values under these names."""

    # The coupling between cores, as a share of the taps' distance, from which a window begins to say something of the
    # phase offsets, and at which it says most.
    faint_coupling: float = 0.22
    clear_coupling: float = 0.42
    agreeing: float = 0.35  # A window whose alignment is below this counts against the offsets.
    stale_cusum: float = 4.0  # The cumulative sum against the offsets at which they are dropped; see phases.py.
    suspect_odds: float = 1.0  # The log odds against phases that are suspect.
    rebooted: float = 1e-3  # For a lone window, the odds that one router's offsets are stale.
    shared_error: float = 0.45  # The share of a lone fix's variance that the next ones repeat, so that it stays.
    track_weight: float = 1.0  # The factor on a moving device's log-likelihoods.
    jumps_hz: float = 0.01  # How often a device turns up somewhere else, as it seems to after a wrong first fix.
    drifted_misfit: float = 0.55  # By this much a router's mean misfit rises once it is moved by a metre or two.
    drifted_evidence: float = 1.0  # The fall in evidence that means a changed site, in standard deviations.
    stays_s: float = 0.0  # How long a device that has fallen silent is expected to stay where it was.
