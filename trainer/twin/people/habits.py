"""An evening's stays and walks: from seat to seat, through doors and up stairs. All figures are assumed."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from edge.arrays import Bool, Float, Int, Table
from edge.site import Site
from edge.site.geometry import inside
from trainer.twin.buildings.places import random_places
from trainer.twin.people.bodies import Carriage
from trainer.twin.people.routes import Route, way_between


@dataclass(frozen=True)
class Habits:
    stay_s: float  # The median of a stay's length, which is log-normal.
    speed_m_s: tuple[float, float]  # The range of a walk's speed.
    kept: tuple[float, float, float] | None  # The chances of HAND, POCKET and TABLE in a stay. None for a robot.
    fidget: float = 1.0  # Scales how far and how often a carried phone moves during a stay.


HABITS = {
    "usual": Habits(stay_s=80, speed_m_s=(0.7, 1.3), kept=(0.35, 0.3, 0.35)),
    "sitting": Habits(stay_s=900, speed_m_s=(0.5, 1.0), kept=(0.3, 0.3, 0.4)),
    "restless": Habits(stay_s=12, speed_m_s=(0.9, 1.6), kept=(0.5, 0.4, 0.1), fidget=2.0),
    "robot": Habits(stay_s=25, speed_m_s=(0.15, 0.4), kept=None),
}
STAY_SPREAD = 0.7  # Of the logarithm of a stay's length.
SHORTEST_STAY_S, FIRST_STAY_S = 3.0, 8.0  # The first is short, so that even a short evening has a walk.
SEATS_PER_ROOM, FEWEST_SEATS = 3, 12
RAMP_S = 0.8  # To get up to speed, and to stop.
_SPOTS = 512  # Among which the seats are chosen.
_WAY_HZ = 200.0  # A way is laid out in steps of this many a second at 1 m/s, and then walked at any speed.
_KEPT = (Carriage.HAND, Carriage.POCKET, Carriage.TABLE)


@dataclass(frozen=True)
class Itinerary(Table):
    """Where someone is at each step of time."""

    xy: Float  # [step, 2]
    floor: Int
    climb: Float  # As in `Route`.
    moving: Bool
    episode: Int  # Counts the stays and the walks.
    carriage: Int

    @property
    def anchor(self) -> Int:
        """[step]: the first step of a stay, and on a walk the step itself."""
        return np.where(self.moving, np.arange(len(self)), self.episode.searchsorted(self.episode))


def itinerary(site: Site, plan: Site, habits: Habits, steps: int, rate_hz: float, rng: Generator) -> Itinerary:
    """Stays at the seats of a furnished `site`, and the walks between them.

    Where furniture bars the way, the walker squeezes past it, by the bare `plan`. A seat that cannot be reached even
    so is given up.
    """
    seats, floors = _seats(site, rng)
    wanted, here, parts = np.ones(len(seats), bool), int(rng.integers(len(seats))), list[Itinerary]()

    def add(route: Route, moving: bool, carriage: int) -> None:
        parts.append(Itinerary(*route, *(np.full(len(route.xy), each) for each in (moving, len(parts), carriage))))

    while (left := steps - sum(map(len, parts))) > 0:
        stay_s = max(rng.lognormal(np.log(habits.stay_s), STAY_SPREAD), SHORTEST_STAY_S) if parts else FIRST_STAY_S
        count, way, there = min(round(stay_s * rate_hz), left), None, here
        for there in rng.permutation(np.flatnonzero(wanted & (np.arange(len(seats)) != here))).tolist():
            ends = (seats[here], floors[here]), (seats[there], floors[there])
            if way := way_between(site, *ends, rng, _WAY_HZ) or way_between(plan, *ends, rng, _WAY_HZ):
                break
            wanted[there] = False
        count = count if way else left
        stay = Route(np.tile(seats[here], (count, 1)), np.full(count, floors[here]), np.zeros(count))
        kept = _KEPT[rng.choice(len(_KEPT), p=habits.kept)] if habits.kept else Carriage.MOUNT
        add(stay, False, kept)
        if way:
            carried = _KEPT[rng.integers(2)] if kept == Carriage.TABLE else kept
            add(_walked(way, rng.uniform(*habits.speed_m_s), rate_hz), True, carried)
            here = there
    return Itinerary.join(parts)[:steps]


def zones_at(site: Site, xy: Float, floor: Int) -> Int:
    """The index of the first zone that holds each place, or -1."""
    index = np.full(len(xy), -1)
    for number, zone in reversed(list(enumerate(site.zones))):
        index[inside(zone.outline, xy) & (floor == site.floor_index(zone.floor))] = number
    return index


def _seats(site: Site, rng: Generator) -> tuple[Float, Int]:
    """A few places [seat, 2] in each room, however small it is, and their floors. People return to the same ones."""
    xy, floor = random_places(site, _SPOTS, rng)
    zone = zones_at(site, xy, floor)
    rooms = np.unique(zone)
    each = max(SEATS_PER_ROOM, FEWEST_SEATS // len(rooms))
    chosen = np.concatenate([np.flatnonzero(zone == room)[:each] for room in rooms])
    return xy[chosen], floor[chosen]


def _walked(way: Route, speed_m_s: float, rate_hz: float) -> Route:
    """The steps along a way, with the speed rising from rest and falling to it."""
    last = len(way.xy) - 1
    count = round((last / _WAY_HZ / speed_m_s + RAMP_S) * rate_hz) + 1
    from_an_end_s = np.minimum(np.arange(count) + 1, count - np.arange(count)) / rate_hz
    done = np.minimum(from_an_end_s, RAMP_S).cumsum()
    at = np.rint(done / done[-1] * last).astype(int)
    return Route(*(column[at] for column in way))
