"""Which zone a device is in, decided on its posterior, with hysteresis for devices that are tracked."""

import numpy as np

from edge.arrays import Float, Int
from edge.site import Site
from edge.site.geometry import area, inside

ODDS = 2.0  # Another zone must be this many times as likely as the present one.
MARGIN_M = 0.5  # A device this close to its zone may still be in it: about the error of a good fix.
CLEAR_S = 1.0  # How long a device must be beyond the margin to change zone.
NOWHERE_S = 5.0  # The same for leaving every zone, so that crossing a gap between two is never reported.
LINGER_S = 60.0  # How long every fix must favour another zone, if the device stays within the margin.


class Zones:
    """A site's zones over cells `xy` [cell, 2]. Where zones overlap the smallest wins; "" is the rest of the floor.

    In a building, `floor` [cell] is the index of each cell's floor.
    """

    def __init__(self, site: Site, xy: Float, floor: Int | None = None) -> None:
        zones = sorted(site.zones, key=lambda zone: -abs(area(zone.outline)))
        self.names = ("", *dict.fromkeys(zone.name for zone in zones))  # A zone may have several parts.
        floor = np.zeros(len(xy), int) if floor is None else floor
        self._xy = np.column_stack([xy, np.take(site.elevations, floor)]) if site.floors else np.asarray(xy)
        self._zone = np.zeros(len(xy), np.intp)
        for zone in zones:
            within = inside(zone.outline, xy) & (floor == site.floor_index(zone.floor))
            self._zone[within] = self.names.index(zone.name)
        self._bins: dict[int, Int] = {}

    def likeliest(self, posterior: Float) -> str:
        """The zone that holds most of a posterior [cell]."""
        return self.names[np.bincount(self._zone, posterior).argmax()]

    def debouncer(self, zone: str | None = None) -> "ZoneDebouncer":
        """One that starts in this zone, if it has any cell, and else in the likeliest of its first fix."""
        present = self.names.index(zone) if zone in self.names else -1
        return ZoneDebouncer(self, present if present in self._zone else None)

    def masses(self, posterior: Float, present: int) -> Float:
        """Each zone's probability [2, zone]: within the margin of zone `present`, and clear of it."""
        if present not in self._bins:
            self._bins[present] = self._zone + len(self.names) * self._clear_of(present)
        return np.bincount(self._bins[present], posterior, 2 * len(self.names)).reshape(2, -1)

    def _clear_of(self, present: int) -> Int:
        """1 for cells beyond a zone's margin. The margin covers at most half the depth of a narrow neighbour."""
        distance, own = np.zeros(len(self._xy)), self._zone == present
        distance[~own] = _distance(self._xy[~own], self._xy[own])
        depth = np.zeros(len(self.names))
        np.maximum.at(depth, self._zone, distance)
        return (distance > np.minimum(MARGIN_M, depth[self._zone] / 2)).astype(np.intp)


def _distance(points: Float, others: Float) -> Float:
    """From each point [point, axis] to the nearest of the others, to the millimetre. Scipy's tree would cost 30 MB."""
    points, others = points - others[0], others - others[0]
    key, offset = -2 * others.T, np.square(others).sum(1)
    nearest = [(part @ key + offset).min(1) for part in np.array_split(points, len(points) // 32 + 1)]
    return np.sqrt(np.maximum(np.concatenate(nearest) + np.square(points).sum(1), 0)).round(3)


class ZoneDebouncer:
    """One device's zone over time. It changes when the device has clearly moved, and not when its fixes waver."""

    def __init__(self, zones: Zones, present: int | None) -> None:
        self._zones, self._present = zones, present
        self._clear, self._leaning = Streak(), Streak()

    def update(self, time: float, posterior: Float) -> str:
        """The zone after one more posterior [cell], at `time` in seconds."""
        names = self._zones.names
        if len(names) == 1:
            return ""
        if self._present is None:
            self._present = names.index(self._zones.likeliest(posterior))
        near, clear = self._zones.masses(posterior, self._present)
        whole = near + clear
        moved, likeliest = int(clear.argmax()), int(whole.argmax())
        clear_s = self._clear.extend(time, moved if clear[moved] > ODDS * near.sum() else None)
        leaning_s = self._leaning.extend(time, likeliest if whole[likeliest] > ODDS * whole[self._present] else None)
        if clear_s >= (CLEAR_S if moved else NOWHERE_S):
            self._enter(moved)
        elif leaning_s >= LINGER_S:
            self._enter(likeliest)
        return names[self._present]

    def _enter(self, zone: int) -> None:
        self._present = zone
        self._clear, self._leaning = Streak(), Streak()


class Streak:
    """How long successive fixes have named the same zone or floor."""

    def __init__(self) -> None:
        self._zone: int | None = None
        self._since = 0.0

    def extend(self, time: float, zone: int | None) -> float:
        """The streak's length in seconds, after a fix that names this one, or none."""
        if zone is None or zone != self._zone:
            self._zone, self._since = zone, time
        return time - self._since
