"""Where a device is in words: on which floor, in which zone, and whether in the building at all."""

import math
from typing import NamedTuple

import numpy as np

from edge.arrays import Float
from edge.locate.card import Card
from edge.locate.stairs import climbs
from edge.locate.zones import Streak, Zones

# Another floor must hold this much of the posterior for so many seconds: on a stair, and where there is none.
BY_STAIR, BY_LIFT = (0.7, 0.3), (0.9, 2.0)
STAIR_LASTS_S = 3.0  # A device that was on a stair this recently may have taken it.
ON_STAIR = 0.2  # The share of the posterior that puts a device on a stair.
INSIDE_MEAN_S = 3.0  # The log odds of being inside are averaged over this time, since their errors persist.
MAX_NATS = 8.0  # No one window counts for more in that mean.


class Room(NamedTuple):
    floor: str  # Empty in a site of one floor.
    zone: str  # Empty outside every zone, and outside the building.
    inside: float  # The chance that the device is within the building.


class Rooms:
    """A model's floors and zones. `odds` are always the log odds of being inside, and None if the model has none."""

    def __init__(self, card: Card) -> None:
        site, grid = card.site, card.grid
        self.names, self.storey = site.floor_names, grid.storey
        self.zones = Zones(site, grid.xy, grid.storey)
        self.on_stair = climbs(site, grid.xy, grid.storey, grid.spacing)[0]

    def likeliest(self, posterior: Float, odds: float | None) -> Room:
        """From one posterior [cell]."""
        floor = int(self.masses(posterior).argmax())
        return self.named(floor, self.zones.likeliest(self.on_floor(posterior, floor)), odds)

    def masses(self, posterior: Float) -> Float:
        """Each floor's probability."""
        return np.bincount(self.storey, posterior, len(self.names))

    def on_floor(self, posterior: Float, floor: int) -> Float:
        return posterior * (self.storey == floor) if len(self.names) > 1 else posterior

    def named(self, floor: int, zone: str, odds: float | None) -> Room:
        inside = 1.0 if odds is None else (1 + math.tanh(odds / 2)) / 2
        return Room(self.names[floor], zone if inside >= 0.5 else "", inside)


class RoomFilter:
    """One device's room over time. It may start in a `zone` that another model had it in."""

    def __init__(self, rooms: Rooms, zone: str | None = None) -> None:
        self._rooms, self._zone = rooms, rooms.zones.debouncer(zone)
        self._floor: int | None = None
        self._other = Streak()
        self._time = self._stair_time = -math.inf
        self._odds = self._weight = 0.0  # The two sums of an exponential mean.

    def update(self, time: float, posterior: Float, odds: float | None) -> Room:
        """After one more posterior [cell], at `time` in seconds."""
        kept, self._time = math.exp(-abs(time - self._time) / INSIDE_MEAN_S), time
        if odds is not None:
            self._odds = kept * self._odds + min(max(odds, -MAX_NATS), MAX_NATS)
            self._weight = kept * self._weight + 1
            odds = self._odds / self._weight
        floor = self._debounced_floor(time, posterior) if len(self._rooms.names) > 1 else 0
        return self._rooms.named(floor, self._zone.update(time, self._rooms.on_floor(posterior, floor)), odds)

    def _debounced_floor(self, time: float, posterior: Float) -> int:
        masses = self._rooms.masses(posterior)
        best = int(masses.argmax())
        if posterior @ self._rooms.on_stair > ON_STAIR:
            self._stair_time = time
        share, wait_s = BY_STAIR if time - self._stair_time <= STAIR_LASTS_S else BY_LIFT
        firm = best != self._floor and masses[best] > share
        if self._floor is None:
            self._floor = best
        elif self._other.extend(time, best if firm else None) >= wait_s:
            self._floor, self._zone = best, self._rooms.zones.debouncer()
        return self._floor
