"""Leave-one-out cross-validation on the labels: which of them are wrong, and how far to believe the model.

With few labels every choice leans on its prior, so that noise decides nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool, Float, Int
from edge.locate.grid import Grid
from trainer.methods.default.calibration import Calibrator
from trainer.methods.default.fusion import Weights
from trainer.methods.default.gating import label_log_likelihood

MAX_LABELS = 120  # Each needs a map of its own, so a larger survey is thinned out.
LABEL_ERROR_M = 0.2  # The standard deviation of a label, along each axis.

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


def targets(calibrator: Calibrator, rows: Int) -> Tensor:
    """Where some labels may truly be: [label, cell]."""
    away = calibrator.radio_map.points - calibrator.samples.stated[rows].points(calibrator.radio_map.site)[:, None]
    return torch.tensor(-np.square(away).sum(2) / LABEL_ERROR_M**2 / 2).float().softmax(1)


def held_out(calibrator: Calibrator) -> HeldOut:
    rows = calibrator.validation_rows
    rows = rows[:: max(1, -(-len(rows) // MAX_LABELS))]
    return HeldOut(rows, calibrator.samples.stated.xy[rows], targets(calibrator, rows), *calibrator.left_out(rows))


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


def figures(labels: HeldOut, weights: Weights, grid: Grid, usual_spread: float) -> dict[str, Any]:
    """The labels' errors, and the factor on covariances that makes the 95% ellipses true.

    Labels may only widen the ellipses: they share one visit, and people move before the next.
    """
    mean, covariance = grid.moments(labels.scores(weights).softmax(1).numpy().astype(float))
    miss = mean - labels.xy
    squared = (np.linalg.solve(covariance, miss[..., None])[..., 0] * miss).sum(1)
    errors, count = np.linalg.norm(miss, axis=1), len(miss)
    wanted = max(np.quantile(squared, COVERED_SHARE) / CHI2_95, usual_spread)
    return {
        "rmse": float(np.sqrt(np.square(errors).mean())),
        "median": float(np.median(errors)),
        "spread": float(usual_spread * (wanted / usual_spread) ** (count / (count + PRIOR_LABELS))),
    }
