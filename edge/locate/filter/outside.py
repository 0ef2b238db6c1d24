"""The last part of the belief: whether a device is outside. It gets there only by moving, and only over the outline."""

import numpy as np

from edge.arrays import Bool, Complex, Float, PerDevice, Rows
from edge.locate.model.card import Card
from edge.site.geometry import distance, edges

BORDER_M = 1.0  # A device that is tracked this near the ground floor's outline may be beyond it.
CROSSING_HZ = 0.03  # How often a device that moves there crosses it, and how often one that moves outside comes in.
LONGEST_S = 2.0  # A silence counts as no longer than this, since a phone that is heard again is mostly within.
# A body's shadow, or a weak phone, can look like a wall for seconds on end. So a window counts for outside only beyond
# a margin, which shrinks once the device is there; never for more than so many nats; and for a share of its weight.
MAX_NATS, WEIGHT = 3.0, 0.4
MIN_NATS = -1.5  # The places outside are sparse, so a window that suits none of them says little.
FIRST_NATS = 2.3  # A first window must show this much more than a lone one.
OUTWARDS_M_S = 0.3  # A device at the border that is this fast towards the outline is leaving.


class Outside(PerDevice):
    def __init__(self, card: Card) -> None:
        site, grid = card.site, card.grid
        self._lone_margin = card.inside_odds or 0
        self._margin = self._lone_margin + card.tuning.outside_nats
        self._crossing_hz = CROSSING_HZ * (card.inside_odds is not None)  # Other models know nothing of outside.
        self.chance = self.column("chance", 0, (), float)
        sides = edges(site.storeys[site.ground].outline)
        depth = distance(sides, grid.xy)
        inwards = np.column_stack([distance(sides, grid.xy + step) - depth for step in 0.01 * np.eye(2)]) / 0.01
        border = (depth < max(BORDER_M, grid.spacing)) & (grid.storey == site.ground)
        self._border = (np.column_stack([np.ones(len(grid)), -inwards]) * border[:, None]).astype(np.float32)

    def begin(self, rows: Rows, log_ratio: Float) -> None:
        """For devices without a past. `log_ratio` [device] is of the likelihoods outside and within."""
        self.chance[rows] = (1 + np.tanh((log_ratio - self._lone_margin - FIRST_NATS) / 2)) / 2

    def predict(self, rows: Rows, posterior: Float, velocity: Complex, moved_s: Float) -> Float:
        """Move on by a time [device] in motion. Gives the chances that devices within are heading out."""
        at_border, outwards_x, outwards_y = (posterior @ self._border).T
        chance = self.chance[rows]
        self.chance[rows] = chance + self._crossing_hz * np.minimum(moved_s, LONGEST_S) * (
            (1 - chance) * at_border - chance
        )
        speed = velocity.real * outwards_x + velocity.imag * outwards_y
        return np.minimum(np.maximum(speed / OUTWARDS_M_S, 0), 1)

    def update(self, rows: Rows, log_ratio: Float, weight: Float) -> Bool:
        """Take in windows that are worth `weight` [device] independent ones. Says which devices may be outside."""
        log_ratio = (log_ratio - self._margin * (1 - 0.7 * self.chance[rows])).clip(MIN_NATS, MAX_NATS)
        outside = self.chance[rows] * np.exp(WEIGHT * weight * log_ratio)
        self.chance[rows] = chance = outside / (outside + 1 - self.chance[rows])
        return chance > np.where(log_ratio > 0, 0.001, 0.1)
