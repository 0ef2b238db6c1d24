"""The places that the model knows: the grid's cells, and then some round the building."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Bool, Float, Int, Table
from edge.locate.model.grid import Grid
from edge.locate.model.stairs import climbs
from edge.site import Site
from trainer.twin import outside_points

# Places outside, as a share of the cells and in all. Only their mean likelihood is used, so they can be sparse.
OUTSIDE_SHARE, MIN_OUTSIDE, MAX_OUTSIDE = 0.15, 150, 400


@dataclass(frozen=True)
class Places(Table):
    xy: Float  # [place, 2]
    floor: Int
    climb: Float  # Metres above the floor, on a stair.
    outdoors: Bool

    @classmethod
    def at(cls, xy: Float, floor: Int | int = 0, outdoors: bool = False) -> "Places":
        return cls(xy, floor + np.zeros(len(xy), int), np.zeros(len(xy)), np.full(len(xy), outdoors))

    @classmethod
    def over(cls, site: Site, grid: Grid) -> "Places":
        climb = climbs(site, grid.xy, grid.storey, grid.spacing)[1]
        count = int(np.clip(OUTSIDE_SHARE * len(grid), MIN_OUTSIDE, MAX_OUTSIDE))
        outside = cls.at(outside_points(site, count, np.random.default_rng(0)), site.ground, outdoors=True)
        return cls.join([cls(grid.xy, grid.storey, climb, np.zeros(len(grid), bool)), outside])

    def points(self, site: Site) -> Float:
        """[place, 3]: with the floor's elevation, so that distances tell floors apart."""
        return np.column_stack([self.xy, np.take(site.elevations, self.floor)])

    def nearest(self, others: "Places", site: Site) -> Int:
        """The index of the place nearest to each of the `others`; any, where that one is unknown."""
        return KDTree(self.points(site)).query(np.nan_to_num(others.points(site)))[1]
