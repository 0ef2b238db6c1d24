"""Leave-one-out cross-validation on the labels: which of them are wrong, and how far to believe the model.

With few labels every choice leans on its prior, so that noise decides nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool, Float, Int
from edge.locate.model.grid import Grid
from edge.locate.model.records import Validation
from trainer.methods.default.calibration.em import ADAM_STEPS, em_round, stated_cells, with_antennas
from trainer.methods.default.calibration.founding import restarted, with_offsets
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.model.fusion import Weights
from trainer.methods.default.model.gating import label_log_likelihood
from trainer.methods.default.model.learning import learn

MAX_LABELS = 120  # Each needs a map of its own, so a larger survey is thinned out.
LABEL_ERROR_M = 0.2  # The standard deviation of a label, along each axis.
FOLDS, LABELS_MATTER = 4, 0.25  # Labels that are more than this share of a survey are validated in so many folds.

# A label is wrong if it is this far from its fix, and this far out in the tail of the fix's posterior.
WRONG_M, WRONG_CHANCE = 1.5, 1e-3
CAUTIOUS_WEIGHTS = Weights(0.9, 0.6)  # For that test, since a good label that is thrown away is lost for nothing.
MAX_WRONG_SHARE = 0.25  # If more of the labels disagree, it is the twin that is wrong.

SCALES = (0.02, 0.1, 0.25, 0.5, 0.7, 0.85, 1.0)  # Tried on the weights of the CIR and of the levels.
SCALE_DEVIATION, SCALE_DEGREES_OF_FREEDOM = 0.2, 3.0  # Of the Student's t that is the prior on their logarithms.

CHI2_95 = 5.991  # The squared Mahalanobis distance that holds 95% of a Gaussian in the plane.
COVERED_SHARE = 0.93  # Of the labels, which the ellipses must hold. It is under 95%, since labels err too.
PRIOR_LABELS = 15  # The usual size of the ellipses counts as this many labels.


@dataclass(frozen=True)
class HeldOut:
    """Labels, and their log-likelihoods [label, cell] under a calibration without them."""

    rows: Int  # Among the samples.
    xy: Float
    target: Tensor  # [label, cell]: where each may truly be.
    taps: Tensor
    levels: Tensor

    def scores(self, weights: Weights) -> Tensor:
        return weights.taps * self.taps + weights.levels * self.levels


def targets(known: Knowledge, rows: Int) -> Tensor:
    """Where some labels or marks may truly be: [label, cell]."""
    away = known.radio_map.points - known.samples.stated[rows].points(known.radio_map.site)[:, None]
    variance = np.fmax(known.samples.mark_variance[rows], LABEL_ERROR_M**2)[:, None]
    return torch.tensor(-np.square(away).sum(2) / variance / 2).float().softmax(1)


def held_out(known: Knowledge) -> HeldOut:
    rows = known.validation_rows()
    rows = rows[:: max(1, -(-len(rows) // MAX_LABELS))]
    scores = _without_each(known, rows) if known.given.signal == "csi" else _levels_without_each(known, rows)
    return HeldOut(rows, known.samples.xy[rows], targets(known, rows), *scores)


def _levels_without_each(known: Knowledge, rows: Int) -> tuple[Tensor, Tensor]:
    levels = torch.zeros(len(rows), len(known.radio_map.places))
    for index, (cell, values) in enumerate(zip(stated_cells(known)[rows], known.samples.levels[rows], strict=True)):
        for each, own in zip(known.maps, values.T, strict=False):
            levels[index] += each.without(cell, own).attention()(torch.tensor(own[None]).float())[0]
    return 0 * levels[:, known.radio_map.cells], levels[:, known.radio_map.cells]


def _without_each(known: Knowledge, rows: Int) -> tuple[Tensor, Tensor]:
    """Beside a walk, one label hardly changes the antennas, so only the maps need to forget it."""
    folds = FOLDS if known.samples.labelled.sum() > LABELS_MATTER * known.array_counts().sum() else 1
    scores, cell = torch.zeros(2, len(rows), len(known.radio_map.grid)), stated_cells(known)
    for fold in range(min(folds, len(rows))):
        keys = (_refitted(known, rows[fold::folds]) if folds > 1 else known).keys(surveyed=False)
        for index, row in list(enumerate(rows))[fold::folds]:
            power = known.maps[0].without(cell[row], known.samples.unshadowed_dbm[row])
            moments = power.moments().at(known.radio_map.cells)
            scores[:, index] = torch.cat(known.given.likelihood.scores(known.queries.at([row]), keys, moments))
    return scores[0], scores[1]


def _refitted(known: Knowledge, ignored: Int) -> Knowledge:
    """A quick calibration of the antennas without some labels. It keeps the poses and the inner antenna's place."""
    other = restarted(replace(known, samples=known.samples.changed(ignored, count=0)), known.radio_map)
    other.parameters.arrays.places[:] = known.parameters.arrays.places
    other = with_offsets(other, known.coherence > 0)[0]
    other = replace(other, coherence=known.coherence * (other.coherence > 0))
    return replace(other, parameters=learn(known.given.likelihood, other.parameters, other.observations(), ADAM_STEPS))


def without_labels(known: Knowledge, rows: list[int]) -> Knowledge:
    """With these samples taken for unlabelled."""
    known = em_round(em_round(replace(known, samples=known.samples.unlabelled(rows).changed(rows, settled=False))))
    return em_round(with_antennas(known)) if known.given.signal == "csi" else known


def wrong_labels(labels: HeldOut, grid: Grid, labelled: Bool) -> dict[int, Float]:
    """The `labelled` samples whose labels the rest of the survey contradicts, and where each seems to be."""
    posterior = labels.scores(CAUTIOUS_WEIGHTS).softmax(1).numpy()
    mean, at_label = grid.moments(posterior)[0], (posterior * labels.target.numpy()).sum(1)
    tail = (posterior * (posterior <= at_label[:, None])).sum(1)
    other_floor = grid.storey[posterior.argmax(1)] != grid.storey[labels.target.argmax(1).numpy()]
    wrong = (tail < WRONG_CHANCE) & ((np.linalg.norm(mean - labels.xy, axis=1) > WRONG_M) | other_floor)
    wrong &= labelled[labels.rows]
    if wrong.mean() > MAX_WRONG_SHARE:
        return {}
    return dict(zip(labels.rows[wrong].tolist(), mean[wrong], strict=True))


def best_weights(labels: HeldOut, usual: Weights) -> Weights:
    """The likeliest weights. A CIR that misleads gets next to none, which leaves the model of power alone."""

    def log_posterior(weights: Weights) -> float:
        away = np.square(np.log(np.divide(weights, usual)) / SCALE_DEVIATION) / SCALE_DEGREES_OF_FREEDOM
        fit = label_log_likelihood(labels.scores(weights), labels.target).sum()
        return float(fit - (SCALE_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(away).sum())

    best = max((usual._replace(taps=scale * usual.taps) for scale in SCALES), key=log_posterior)
    return max((best._replace(levels=scale * usual.levels) for scale in SCALES), key=log_posterior)


def figures(labels: HeldOut, weights: Weights, grid: Grid, usual_spread: float) -> Validation:
    """The labels' errors, and the factor on covariances that makes the 95% ellipses true.

    Labels may only widen the ellipses: they share one visit, and people move before the next.
    """
    mean, covariance = grid.moments(labels.scores(weights).softmax(1).numpy().astype(float))
    miss = mean - labels.xy
    squared = (np.linalg.solve(covariance, miss[..., None])[..., 0] * miss).sum(1)
    errors, count = np.linalg.norm(miss, axis=1), len(miss)
    wanted = max(np.quantile(squared, COVERED_SHARE) / CHI2_95, usual_spread)
    spread = usual_spread * (wanted / usual_spread) ** (count / (count + PRIOR_LABELS))
    return Validation(float(np.sqrt(np.square(errors).mean())), float(np.median(errors)), float(spread))
