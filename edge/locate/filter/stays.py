"""The still layer of the belief: for each device, where it is if it has not moved.

A spot's error stays for as long as the device does, so a stay's likelihoods must not be multiplied up. With the mean
m of the scores of its n looks,

    stay(x) ~ arrival(x) exp(w(n) m(x)),    w(n) = worth n / (n + HALF_WEIGHT_LOOKS)

A stay of any length therefore says no more than `worth` windows, and cannot outweigh the walk that led to it.
"""

import numpy as np

from edge.arrays import Float, PerDevice, Rows
from edge.locate.model.grid import Grid

HALF_WEIGHT_LOOKS = 4.0
MAX_LOOKS = 30.0  # Older looks are forgotten.
MIN_LOOKS = 0.01  # Fewer count as none, which spares a walking device the arithmetic.
SURE_LOOKS = 2.0  # After so many, half of what a cell has scored is expected again.
NEAR_M, NEAR_PERSISTENCE = 1.5, 0.6  # Near a stay only this share is, or a slow robot could never leave.
RIVAL_NATS = 2.0  # Further off, a cell that has always scored nearly as well must gain this much too.


class Stays(PerDevice):
    def __init__(self, grid: Grid) -> None:
        cells, self._xy = (
            len(grid),
            (grid.xy @ [1, 1j] + 1e3 * grid.storey).astype(np.complex64),
        )  # Floors lie far apart.
        self.belief = self.column("belief", 1 / cells, (cells,))
        self.looks = self.column("looks", 0)
        self.age_s = self.column("age_s", 0)
        self._mean_score = self.column("_mean_score", 0, (cells,))

    def predict(self, rows: Rows, elapsed: Float, arrived: Float, walk: Float, lost: float) -> Float:
        """The stays [device, cell], of which the share `arrived` [device] has just come from `walk` [device, cell].

        `lost` is the chance that a walk ends anywhere, and not where it was tracked to.
        """
        # A small share has mostly just come back. To begin anew for it would count the stay's error again and again.
        renewed = np.square(arrived)
        stay = self.belief[rows] * (1 - arrived)[:, None] + walk * (arrived - lost * renewed)[:, None]
        stay += (lost / walk.shape[1] * renewed)[:, None]
        looks = self.looks[rows] * (1 - renewed) ** 3
        self.belief[rows], self.looks[rows] = stay, looks * (looks > MIN_LOOKS)
        self.age_s[rows] = (self.age_s[rows] + elapsed) * (1 - renewed)
        return stay

    def discount(self, rows: Rows, stay: Float, novelty: Float, likelihood: Float) -> None:
        """Turn a window's `likelihood` [device, cell] into that for a device that has left its stay.

        What a cell has scored all along is expected again, and so is no reason to believe that the device went there.
        """
        if len(at := self.looks[rows].nonzero()[0]):
            looks, lead, stay = self.looks[rows[at]], self._mean_score[rows[at]], stay[at]
            lead -= np.vecdot(stay, lead)[:, None]
            far = abs(self._xy - self._xy[stay.argmax(1), None]) > NEAR_M
            lead = np.maximum(np.where(far, lead + RIVAL_NATS, lead * NEAR_PERSISTENCE), 0)
            likelihood[at] *= np.exp(lead * (-novelty[at] * looks**2 / (looks**2 + SURE_LOOKS**2))[:, None])

    def update(self, rows: Rows, scores: Float, look: Float, worth: float) -> Float:
        """Take in scores [device, cell] that are worth `look` [device]. Gives the weight [device] that they add.

        A cell that was not scored, and so has minus infinity, keeps its mean.
        """
        looks, mean = self.looks[rows], self._mean_score[rows]
        new_mean = mean + np.where(scores > -np.inf, scores - mean, 0) * (look / (looks + look))[:, None]
        self.looks[rows] = new_looks = np.minimum(looks + look, MAX_LOOKS)
        before, after = (worth * each / (each + HALF_WEIGHT_LOOKS) for each in (looks, new_looks))
        change = after[:, None] * new_mean - before[:, None] * mean
        stay = self.belief[rows] * np.exp(change - change.max(1, keepdims=True)) + 1e-30
        self.belief[rows], self._mean_score[rows] = stay / stay.sum(1, keepdims=True), new_mean
        return after - before
