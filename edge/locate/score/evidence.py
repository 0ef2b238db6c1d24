"""Scoring: ask the network what fingerprints say of where a device is."""

from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Complex, Float, Int, Named
from edge.csi.fingerprints import Fingerprints
from edge.locate.model.calibration import Calibration
from edge.locate.model.card import ASKED, Card
from edge.locate.model.file import Model
from edge.locate.score.coasting import Held

POWER_CUT_ODDS = 3.0  # That all routers have rebooted, over those that a certain one has. They often share a supply.
DRAWS = 32  # Cells that stand for a belief, when the phases are compared with the model's.
NEAR_M = 0.3  # Added to a belief's radius, where it is given to a model of format 1 or 2 as a guess.

Inputs = Named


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
    """Scores the windows that the filter asks for, and keeps their scans for the others to read.

    Windows that were `held` back are scored with their successor, unless that is scanned.
    """

    def __init__(
        self, model: Model, fingerprints: Fingerprints, calibration: Calibration | None, held: Held | None = None
    ) -> None:
        self._model, self._fingerprints, self._calibration, self._held = model, fingerprints, calibration, held
        self.scan: Scan | None = None
        self.scanned: Int  # Which of the scored windows that is of.
        self.best: Float  # [window]: what was taken off its scores.

    def __call__(self, windows: Int, whole: Bool, wanted: Bool) -> Float:
        self.scanned, near = whole.nonzero()[0], (~whole).nonzero()[0]
        scores = np.full(wanted.shape, -np.inf, np.float32)
        if len(self.scanned):
            self.scan = scan(self._model, self._inputs(self._fingerprints[windows[self.scanned]]))
            scores[self.scanned] = self.scan.scores
        if len(near):
            places = _listed(wanted[near])
            scores[near[:, None], places] = self._at(windows[near], places)
        self.best = scores.max(1)
        scores -= self.best[:, None]
        return scores

    def _at(self, windows: Int, places: Int) -> Float:
        """The scores [window, place] of some windows, each at its own places."""
        every, held = self._fingerprints, self._held
        own = every if len(windows) == len(every) else every[windows]
        if not held:
            return self._model.run(self._inputs(own, places))[0]
        earlier, paired = (held.windows[:, None] == windows).nonzero()
        both = Fingerprints.join([own, held.fingerprints[earlier]]), np.concatenate([places, places[paired]])
        scores = self._model.run(self._inputs(*both))[0]
        # The filter weighs them as one window after all their time, which is worth less than they are one by one.
        worth = 1 + np.bincount(paired, np.exp(held.lead_s[earlier] / -self._model.card.memory_s), len(own))
        together = scores[: len(own)] + (np.arange(len(own))[:, None] == paired) @ scores[len(own) :]
        return together / worth[:, None]

    def _inputs(self, fingerprints: Fingerprints, places: Int | None = None) -> Inputs:
        return self._model.card.inputs(fingerprints, self._calibration, places)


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


def _listed(wanted: Bool) -> Int:
    """The cells [window, place] that are `wanted` [window, cell]. A shorter list repeats its last."""
    flat = wanted.ravel().nonzero()[0]
    if len(wanted) == 1:
        return flat[None]
    first = flat.searchsorted(np.arange(len(wanted) + 1) * wanted.shape[1])[:, None]
    return flat[np.minimum(first[:-1] + np.arange((first[1:] - first[:-1]).max()), first[1:] - 1)] % wanted.shape[1]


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
    log_prior -= (1 - model.card.tuning.reboot_weight) * cases.log_marginal()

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
