"""How well one device's powers, and the silence of other routers, suit each cell.

Router r hears map_r(x) + g + e_r. The errors e follow Student's t, each by itself, so that one odd router cannot rule,
and are wider below zero, since a body takes more than it adds. The device's strength g is fitted at each cell. Its
prior is the mean of what it has lately been, which serves a phone of any power, in a hand or in a pocket.

A silent router is dead, or hears less than it would report:

    p(silent | x) = dead + (1 - dead) P(map_r(x) + g + e_r < most)

The chance that it is dead rises while the others put the device where it should be heard.
"""

import numpy as np

from edge.arrays import Float
from edge.locate.model.power_maps import PowerMaps
from edge.locate.score.evidence import posterior_of

SHADOW_DB, DEGREES_OF_FREEDOM = 4.5, 10.0  # Of the errors, beside the maps' own.
WIDER_BELOW = 1.6
STRENGTH_S = 45.0  # The strength's mean is over this time.
# About that mean it varies by the first. Each second of hearing the device adds the second to the mean's precision.
CARRIAGE_DB, PRECISION_HZ = 1.5, 0.007
DEAD_LOG_ODDS = (-2.0, 6.0)  # At first, and at most.
PLAUSIBLE, DEAD_S = 0.2, 5.0  # A silence with a smaller chance counts for dead, as one observation in this time.
_PROBIT = 1.7  # The logistic function of so many standard deviations is about the normal distribution's.


class Expected:
    """The maps, as every device's likelihood needs them. Each part is [router, cell]."""

    def __init__(self, maps: PowerMaps) -> None:
        self.mean_dbm, self.precision = maps.mean_dbm, 1 / (SHADOW_DB**2 + np.square(maps.error_db))
        self.log_scale, self.strength_db = np.log(self.precision) / 2, maps.strength_db


class Likelihood:
    def __init__(self, expected: Expected) -> None:
        self._expected, self._strength_db, self._heard_s = expected, 0.0, 0.0
        self._dead = np.full(len(expected.mean_dbm), DEAD_LOG_ODDS[0], np.float32)  # [router]: the log odds.

    def scores(self, power_dbm: Float, most_dbm: Float, elapsed_s: float) -> Float:
        """Log-likelihoods [cell], of the parts [router] that `Reports` gives. They also teach it, for `elapsed_s`."""
        maps, heard, silent = self._expected, np.isfinite(power_dbm), np.isfinite(most_dbm)
        error, precision = power_dbm[heard, None] - self._strength_db - maps.mean_dbm[heard], maps.precision[heard]
        prior = 1 / (CARRIAGE_DB**2 + 1 / (maps.strength_db**-2 + PRECISION_HZ * self._heard_s))

        # Least squares, and one step of reweighting.
        total = precision.sum(0) + prior
        weight = precision / (1 + _squares(error - (precision * error).sum(0) / total, precision))
        shift = (weight * error).sum(0) / (weight.sum(0) + prior)
        each = maps.log_scale[heard] - (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(_squares(error - shift, precision))
        scores = each.sum(0) - (prior * np.square(shift) + np.log(total)) / 2

        posterior, self._dead[heard] = posterior_of(scores), DEAD_LOG_ODDS[0]
        if silent.any():
            scores += self._of_silence(most_dbm - self._strength_db, shift, posterior, elapsed_s)
        self._heard_s += elapsed_s
        self._strength_db += float(posterior @ shift) * elapsed_s / min(max(self._heard_s, 1e-9), STRENGTH_S)
        return scores

    def _of_silence(self, most_dbm: Float, shift: Float, posterior: Float, elapsed_s: float) -> Float:
        maps, silent = self._expected, np.isfinite(most_dbm)
        deviations = (most_dbm[silent, None] - shift - maps.mean_dbm[silent]) * np.sqrt(maps.precision[silent])
        too_weak = _logistic(_PROBIT * deviations)
        surprise = np.log(PLAUSIBLE / (too_weak @ posterior + 1e-4))
        self._dead[silent] = (self._dead[silent] + surprise * elapsed_s / DEAD_S).clip(*DEAD_LOG_ODDS)
        dead = _logistic(self._dead[silent, None])
        return np.log(dead + (1 - dead) * too_weak).sum(0)


def _squares(error: Float, precision: Float) -> Float:
    return np.square(np.maximum(error, error / -WIDER_BELOW)) * precision / DEGREES_OF_FREEDOM


def _logistic(log_odds: Float) -> Float:
    return (1 + np.tanh(log_odds / 2)) / 2
