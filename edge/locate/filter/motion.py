"""Whether each device is still or moving: a hidden Markov model, whose evidence is how alike its windows are.

A mode says what the device did between its last two windows. In each, it sounds as it did `lag` seconds ago with a
chance q that falls with the lag, and otherwise like any device that has moved. So with the likelihood ratio R of
`stillness.py`, the mode's likelihood is

    1 - q + q R,    q = ALIKE / (1 + (lag / coherence time)^2)

Since q stays under one, a new antenna or a passer-by costs a still device little, and one such window moves nothing.
"""

import numpy as np

from edge.arrays import Float, PerDevice, Rows
from edge.locate.score.stillness import Likeness

REST, FIDGET, SLOW, WALK = range(4)  # On a table or in a seated pocket; in a hand; at a robot's pace; at a person's.
STILL, MOVING = slice(0, 2), slice(2, 4)  # The two layers of the belief.
FIRST_CHANCES = (0.3, 0.3, 0.05, 0.35)

COHERENCE_S = np.array([20.0, 0.6, 0.25, 0.012])  # About how long each mode takes to move a fifth of a wavelength.
ALIKE = 0.9
REPEAT_FACTORS = np.array([[1, 0.8, 0.8, 1], [0.5, 1, 1, 1]])  # On R, if a window repeats an earlier one and if not.
START_HZ = 0.035  # How often a still device sets off. After a silence it is less, since silent phones mostly lie.
SETTLING_S, SETTLED_S = 120.0, 7200.0  # That rate has halved after the first time, and falls until the second.
STOP_HZ = np.array([0.03, 0.15])  # Of the moving modes. At either pace, that is a trip of about 6 m.
SWITCH_HZ = 0.03  # How often a device changes to the other mode of its layer.
SLOW_SHARE = 0.1  # Of the trips.
AT_REST = 0.05  # With a smaller chance of moving, the hub takes a device to stay where it is for a moment.
MIN_CHANCE = 1e-9  # Of any mode, so that single precision holds it.
_LAYERS = np.eye(2).repeat(2, 0)  # [mode, layer]
_ARRIVALS = np.array([[0, 0, SLOW_SHARE, 1 - SLOW_SHARE]] * 2 + [[0.5, 0.5, 0, 0]] * 2)  # [from, to], between layers.
_SWITCHES = np.eye(4)[[FIDGET, REST, WALK, SLOW]] - np.eye(4)  # And within them.


class Motion(PerDevice):
    def __init__(self) -> None:
        # Each mode's chance; and the part of it that has stayed in its layer since the chances were last `set`.
        self._chances = self.column("_chances", FIRST_CHANCES, (2, 4), float)
        self._time = self.column("_time", np.nan, (), float)
        self._stops = self.column("_stops", 0, (2,), float)  # The chances that a trip ended since the last window.

    def update(self, rows: Rows, time: Float, likeness: Likeness, age_s: Float) -> Float:
        """Take in one window of each device, whose stay has lasted `age_s`. Gives the chances [device, mode]."""
        elapsed, chances = np.fmax(abs(time - self._time[rows]), 0)[:, None], self._chances[rows]
        start_hz = START_HZ / (1 + np.minimum(age_s, SETTLED_S) / SETTLING_S)[:, None]
        starts = 1 - (1 + 2 * start_hz * elapsed) ** -0.5
        leaving = chances * np.concatenate([starts, starts, self._stops[rows]], 1)[:, None]
        chances -= leaving
        chances[:, 0] += leaving[:, 0] @ _ARRIVALS
        chances -= chances @ _SWITCHES * (np.expm1(-2 * SWITCH_HZ * elapsed) / 2)[:, None]

        alike = ALIKE / (1 + np.square(likeness.lag_s[:, None] / COHERENCE_S))
        ratio = np.exp(likeness.log_ratio)[:, None] * REPEAT_FACTORS.take(likeness.new, 0)
        chances *= (1 + alike * (ratio - 1))[:, None]
        self._chances[rows] = chances = chances / chances[:, :1].sum(2, keepdims=True) + MIN_CHANCE
        self._time[rows], self._stops[rows] = time, -np.expm1(-STOP_HZ * elapsed)
        return chances[:, 0]

    def entered(self, rows: Rows) -> Float:
        """The share [layer, device] of each layer that has come from the other since the chances were last `set`."""
        layers = self._chances[rows] @ _LAYERS
        return np.maximum(1 - layers[:, 1] / layers[:, 0], 0, dtype=np.float32).T

    def set(self, rows: Rows, weights: Float) -> Float:
        """Make the modes' chances proportional to these [device, mode], and give them."""
        chances = weights / weights.sum(1, keepdims=True) + MIN_CHANCE
        self._chances[rows] = chances[:, None]
        return chances

    def moving(self, rows: Rows) -> Float:
        """The chance [device] of being on its way still, and not only of having moved since the window before."""
        return np.vecdot(self._chances[rows, 0, MOVING], 1 - self._stops[rows])
