"""Which zone each cell is in."""

import numpy as np

from edge.arrays import Float, Int
from edge.site import Site
from edge.site.geometry import area, distance, edges, inside

GAP_M = 1.5  # Floor that is in no zone, but this near one, may be only the gap between two.


class Zones:
    """A site's zones over cells `xy` [cell, 2], whose floors are `floor` [cell]. Where zones overlap the smallest wins.

    `index` [cell] is among the `names`, of which the first is "", for the rest of the floor.
    """

    def __init__(self, site: Site, xy: Float, floor: Int | None = None) -> None:
        zones = sorted(site.zones, key=lambda zone: -abs(area(zone.outline)))
        self.names = ("", *dict.fromkeys(zone.name for zone in zones))  # A zone may have several parts.
        floor = np.zeros(len(xy), int) if floor is None else floor
        self.index, self.in_gap = np.zeros(len(xy), np.intp), np.zeros(len(xy), bool)
        for zone in zones:
            own = floor == site.floor_index(zone.floor)
            self.index[own & inside(zone.outline, xy)] = self.names.index(zone.name)
            self.in_gap |= own & (distance(edges(zone.outline), xy) < GAP_M)
        self.in_gap &= self.index == 0

    def likeliest(self, posterior: Float) -> str:
        """The zone that holds most of a posterior [cell]."""
        return self.names[np.bincount(self.index, posterior).argmax()]
