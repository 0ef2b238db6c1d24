"""Ask the network what fingerprints say of where a device is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.arrays import Bool, Complex, Float
from edge.csi.fingerprints import Fingerprints
from edge.locate.calibration import Calibration
from edge.locate.card import Card
from edge.locate.model import Model

POWER_CUT_ODDS = 3.0  # That all routers have rebooted, over those that a certain one has. They often share a supply.


@dataclass(frozen=True)
class Evidence:
    scores: Float  # [window, cell]: log-likelihoods.
    position: Float | None = None  # [window, 2], from a method that gives one.
    pairs: Complex | None = None  # [window, router, core, core]: see `best_rotation`.
    misfit: Float | None = None  # [window, router]: how far each router is from agreeing with the others.
    outside: Float | None = None  # [window]: the logarithm of the mean likelihood of places round the building.

    @cached_property
    def log_marginal(self) -> Float:
        """[window]: the logarithm of the mean likelihood of the cells."""
        best = self.scores.max(-1, keepdims=True)
        return best[..., 0] + np.log(np.exp(self.scores - best).mean(-1))

    def odds_inside(self, card: Card) -> list[float] | list[None]:
        """Each window's log odds that the device is within the building, if the model can tell."""
        if self.outside is None:
            return [None] * len(self.scores)
        return (self.log_marginal - self.outside + card.validation["inside_odds"]).tolist()


def evaluate(
    model: Model, fingerprints: Fingerprints, calibration: Calibration | None, near: Float | None = None
) -> Evidence:
    """`calibration` is None for a method that gives a position; its scores are a Gaussian of its validated error."""
    if calibration is None:
        position = model.run(model.card.inputs(fingerprints))[0]
        away = model.grid.xy - position[:, None]
        return Evidence(-0.5 * ((away @ np.linalg.inv(model.card.covariance)) * away).sum(-1), position)
    return _run(model, calibration.inputs(fingerprints, near))


def evaluate_over_reboots(
    model: Model, fingerprint: Fingerprints, calibration: Calibration | None, suspects: Bool | bool = True
) -> Evidence:
    """For a lone window, whose routers may have rebooted unnoticed and so have other phase offsets.

    The likelihood is a mixture of the cases that none has, that all have, and that one of the `suspects` [router] has.
    """
    if calibration is None or not calibration.known.any():
        return evaluate(model, fingerprint, calibration)
    routers, odds = len(calibration.phases), model.card.tuning.rebooted
    trusted = np.vstack([np.ones(routers), np.zeros(routers), 1 - np.eye(routers)[np.broadcast_to(suspects, routers)]])
    inputs = calibration.inputs(fingerprint[np.zeros(len(trusted), int)])
    inputs["trust"] *= trusted
    cases, log_prior = _run(model, inputs), np.log([1, POWER_CUT_ODDS * odds] + (len(trusted) - 2) * [odds])

    def mixture(log_likelihoods: Float) -> Float:
        return np.logaddexp.reduce((log_likelihoods.T + log_prior).T, 0, keepdims=True)

    return Evidence(mixture(cases.scores), outside=None if cases.outside is None else mixture(cases.outside))


def posterior_of(scores: Float) -> Float:
    """The chances [cell] that log-likelihoods [cell] give, under a uniform prior."""
    likelihood = np.exp(scores - scores.max())
    return likelihood / likelihood.sum()


def _run(model: Model, inputs: dict[str, Float]) -> Evidence:
    outputs = dict(zip(model.card.outputs, model.run(inputs), strict=True))
    if "pairs" in outputs:
        outputs["pairs"] = outputs["pairs"].view(np.complex64)[..., 0]
    return Evidence(**outputs)
