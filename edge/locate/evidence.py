"""Scoring: ask the network what fingerprints say of where a device is."""

from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.fingerprints import Fingerprints
from edge.locate.calibration import Calibration
from edge.locate.card import ASKED, Card
from edge.locate.model import Model

POWER_CUT_ODDS = 3.0  # That all routers have rebooted, over those that a certain one has. They often share a supply.
DRAWS = 32  # Cells that stand for a belief, when the phases are compared with the model's.
NEAR_M = 0.3  # Added to a belief's radius, where it is given to a model of format 1 or 2 as a guess.

Inputs = dict[str, Float]


class Scan(NamedTuple):
    """What windows say of every place."""

    scores: Float  # [window, cell]: log-likelihoods.
    outside: Float | None = None  # [window]: the logarithm of the mean likelihood of places round the building.
    position: Float | None = None  # [window, 2], from a method that gives one.
    of_routers: Float | None = None  # [window, router, cell]: the part of the scores that each router's CIR gives.
    usual_misfit: Float | None = None  # [window, router]: a model of format 1 or 2 gives its `misfit` itself.

    def log_marginal(self) -> Float:
        """[window]: the logarithm of the mean likelihood of the cells."""
        return log_mean_exp(self.scores)

    def misfit(self) -> Float | None:
        """[window, router]: log(1 + the nats that a router loses by going with the others, and not its own way).

        It is zero for a router without taps.
        """
        if self.of_routers is None:
            return self.usual_misfit
        agreed = np.vecdot(self.of_routers, posterior_of(self.scores)[:, None])
        lost = self.of_routers.max(2) - agreed
        return np.log1p(lost, where=lost > 1e-3, out=np.zeros_like(lost))

    def rows(self, rows: Int) -> "Scan":
        return Scan(self.scores[rows], *(part if part is None else part[rows] for part in self[1:]))


class Scorer:
    """Scores the windows that the filter asks for, and keeps their scans for the others to read."""

    def __init__(self, model: Model, fingerprints: Fingerprints, calibration: Calibration | None) -> None:
        self._model, self._fingerprints, self._calibration = model, fingerprints, calibration
        self.scanned = np.zeros(0, int)  # Among the windows that were scored.
        self.scan: Scan | None = None
        self.best = np.zeros(0)  # [window]: what was taken off its scores.

    def __call__(self, windows: Int, whole: Bool, wanted: Bool) -> Float:
        model, every = self._model, len(windows) == len(self._fingerprints)
        inputs = model.card.inputs(self._fingerprints if every else self._fingerprints[windows], self._calibration)
        self.scanned = whole.nonzero()[0]
        if len(self.scanned) == len(windows):
            self.scan = scan(model, inputs)
            scores = self.scan.scores
        elif not len(self.scanned):
            scores = score_cells(model, inputs, wanted)
        else:
            scores, near = np.empty(wanted.shape, np.float32), (~whole).nonzero()[0]
            self.scan = scan(model, {name: value[self.scanned] for name, value in inputs.items()})
            scores[self.scanned] = self.scan.scores
            scores[near] = score_cells(model, {name: value[near] for name, value in inputs.items()}, wanted[near])
        self.best = scores.max(1)
        return np.subtract(scores, self.best[:, None], dtype=np.float32)


def scan(model: Model, inputs: Inputs) -> Scan:
    """Score every place. The scores of a method that gives a position are a Gaussian of its validated error."""
    return read_scan(model.card, model.run(inputs))


def read_scan(card: Card, answers: list[Float]) -> Scan:
    outputs, cells = dict(zip(card.outputs, answers, strict=True)), len(card.grid)
    if not card.scores_cells:
        away = card.grid.xy - outputs["position"][:, None]
        return Scan(-0.5 * np.vecdot(away @ np.linalg.inv(card.covariance), away), position=outputs["position"])
    if not card.places:
        return Scan(outputs["scores"], outputs.get("outside"), usual_misfit=outputs.get("misfit"))
    scores = outputs["scores"]
    return Scan(scores[:, :cells], log_mean_exp(scores[:, cells:]), of_routers=outputs["of_routers"][..., :cells])


def score_cells(model: Model, inputs: Inputs, wanted: Bool) -> Float:
    """The log-likelihoods [window, cell] of the `wanted` cells [window, cell]; minus infinity elsewhere."""
    flat = wanted.ravel().nonzero()[0]
    first = flat.searchsorted(np.arange(len(wanted) + 1) * wanted.shape[1])[:, None]
    flat = flat[np.minimum(first[:-1] + np.arange((first[1:] - first[:-1]).max()), first[1:] - 1)]  # The last pads.
    scores = np.full(wanted.shape, -np.inf, np.float32)
    scores.ravel()[flat] = model.run(inputs | {"places": flat % wanted.shape[1]})[0]
    return scores


def pairs(model: Model, inputs: Inputs, belief: Float) -> Complex:
    """How the phases between cores suit a belief [window, cell]: P [window, router, core, core].

    Rotating a router's cores by unit phasors d would make the Mahalanobis distance of its first paths d* P d.
    P's trace is one, or zero without taps.
    """
    card = model.card
    if card.places:
        shares = (np.arange(DRAWS) + 0.5) / DRAWS
        places = np.array([each.searchsorted(shares * each[-1]) for each in belief.cumsum(1)])
        more = {"places": places, "trust": np.ones_like(inputs["trust"]), ASKED: np.ones(len(belief), bool)}
    else:
        mean, covariance = card.grid.moments(belief)
        radius = NEAR_M + np.sqrt(covariance.trace(0, 1, 2) / 2)
        more = {"near": np.column_stack([mean, radius]).astype(np.float32)}
    return model.run(inputs | more)[card.outputs.index("pairs")].view(np.complex64)[..., 0]


def scan_over_reboots(model: Model, fingerprint: Fingerprints, calibration: Calibration | None) -> Scan:
    """For a lone window, whose routers may have rebooted unnoticed and so have other phase offsets.

    The likelihood is a mixture of the cases that none has, that all have, and that a certain one has.
    """
    if calibration is None or not calibration.known.any():
        return scan(model, model.card.inputs(fingerprint, calibration))
    routers, odds = len(calibration.phases), model.card.tuning.rebooted
    trusted = np.vstack([np.ones(routers), np.zeros(routers), 1 - np.eye(routers)])
    inputs = model.card.inputs(fingerprint[np.zeros(len(trusted), int)], calibration)
    inputs["trust"] *= trusted
    cases, log_prior = scan(model, inputs), np.log([1, POWER_CUT_ODDS * odds] + routers * [odds])

    def mixture(log_likelihoods: Float) -> Float:
        return np.logaddexp.reduce((log_likelihoods.T + log_prior).T, 0, keepdims=True)

    return Scan(mixture(cases.scores), None if cases.outside is None else mixture(cases.outside))


def posterior_of(scores: Float) -> Float:
    """The chances [..., cell] that log-likelihoods [..., cell] give, under a uniform prior."""
    likelihood = np.exp(scores - scores.max(-1, keepdims=True))
    return likelihood / likelihood.sum(-1, keepdims=True)


def log_mean_exp(scores: Float) -> Float:
    best = scores.max(-1, keepdims=True)
    return best[..., 0] + np.log(np.exp(scores - best).mean(-1))
