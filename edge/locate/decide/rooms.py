"""Deciding on a belief: which floor and which zone. There is no timer, since the belief has the device's past in it."""

import numpy as np

from edge.arrays import Float, Int, PerDevice, Rows
from edge.locate.decide.zones import Zones
from edge.locate.model.card import Card

ZONE_ODDS, FLOOR_ODDS = 5.0, 5.0  # Another must be this many times as likely as the present one, and the likeliest.
MIN_SHARE = 0.5  # It must also hold this much of the belief, unless the present one has next to none.
NO_CHANCE = 0.02
UNDECIDED = -1


class Rooms(PerDevice):
    """Each device's `floor` and `zone`, as indices into `floor_names` and `zone_names`."""

    def __init__(self, card: Card) -> None:
        grid = card.grid
        zones = Zones(card.site, grid.xy, grid.storey)
        self.floor_names, self.zone_names = card.site.floor_names, zones.names
        self.floor, self.zone = self.column("floor", UNDECIDED, (), int), self.column("zone", UNDECIDED, (), int)
        # The cells, in runs of one floor and one zone. Those in gaps come after each floor's zones.
        self._shape = len(self.floor_names), len(zones.names) + 1
        label = grid.storey * self._shape[1] + np.where(zones.in_gap, len(zones.names), zones.index)
        self._order = label.argsort(kind="stable")
        self._labels, self._starts = np.unique(label[self._order], return_index=True)

    def resume(self, row: int, zone: str) -> None:
        """Start in this zone, if the site has it."""
        self.zone[row] = self.zone_names.index(zone) if zone in self.zone_names else UNDECIDED

    def update(self, rows: Rows, posterior: Float, moving: Float) -> None:
        """Take in posteriors [device, cell]. A device that is `moving` [device] through a gap keeps its zone."""
        masses: Float = np.zeros((len(rows), self._shape[0] * self._shape[1]), np.float32)
        masses[:, self._labels] = np.add.reduceat(posterior.take(self._order, 1), self._starts, 1)
        if self._shape[0] > 1:
            masses = masses.reshape(len(rows), *self._shape)
            before, floor = self.floor[rows], _decided(masses.sum(2), self.floor[rows], FLOOR_ODDS)
            self.zone[rows[(before != floor) & (before != UNDECIDED)]] = UNDECIDED
            self.floor[rows], masses = floor, masses[np.arange(len(rows)), floor]
        else:
            self.floor[rows] = 0
        zone = self.zone[rows]
        passing = masses[:, -1] * moving * (zone != UNDECIDED)
        masses[:, 0] += masses[:, -1] - passing
        masses[np.arange(len(rows)), zone] += passing
        self.zone[rows] = _decided(masses[:, :-1], zone, ZONE_ODDS)


def _decided(masses: Float, present: Int, odds: float) -> Int:
    """The new choice [device] among those that have these masses [device, choice]."""
    most, own, total = masses.max(1), masses[np.arange(len(present)), present], masses.sum(1)
    firm = (most > odds * own) & ((most > MIN_SHARE * total) | (own < NO_CHANCE * total))
    return np.where(firm | (present == UNDECIDED), masses.argmax(1), present)
