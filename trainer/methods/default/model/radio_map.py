"""The radio map: what the plan says of each router, at every place."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Bool, Float
from edge.locate.model.grid import FINEST_M, Grid
from edge.site import Router, Site
from edge.site.geometry import area
from trainer.methods.default.model.paths import PATHS, Links, TracedPaths, make_twins, trace_paths
from trainer.methods.default.model.places import Places
from trainer.progress import progress

CELLS_WITHOUT_TAPS = 1500  # On each floor. Power changes slowly, so fewer do.
MAX_LINKS = 100_000  # Routers times cells, which time and memory grow with. More routers get larger cells.
POWER_TWINS = 3  # The power is their mean, so that no wall's exact place matters.


@dataclass(frozen=True)
class RadioMap:
    site: Site  # With the poses that the paths were traced for.
    grid: Grid
    places: Places  # The grid's cells come first.
    paths: int  # How many are kept for each place; none for a signal without phases.
    traced_paths: tuple[TracedPaths, ...]  # For each router.

    @classmethod
    def blank(cls, site: Site, signal: str) -> "RadioMap":
        finest_m = FINEST_M if signal == "csi" else max(FINEST_M, np.sqrt(area(site.outline) / CELLS_WITHOUT_TAPS))
        coarser_m = np.sqrt(sum(area(each.outline) for each in site.storeys) * len(site.routers) / MAX_LINKS)
        grid, paths = Grid.over(site, max(finest_m, coarser_m)), PATHS * (signal == "csi")
        places = Places.over(site, grid)
        return cls(site, grid, places, paths, (TracedPaths.nothing(len(places), paths),) * len(site.routers))

    @property
    def cells(self) -> slice:
        """The places indoors."""
        return slice(len(self.grid))

    @cached_property
    def points(self) -> Float:
        """The cells [cell, 3], with their floors' elevations."""
        return self.places[self.cells].points(self.site)

    @property
    def placed(self) -> Bool:
        """[router]: it has a position."""
        return np.array([router.position is not None for router in self.site.routers])

    @property
    def posed(self) -> Bool:
        """[router]: it has a yaw too."""
        return self.placed & [router.yaw is not None for router in self.site.routers]

    def links(self, width: int) -> Links:
        if width not in self._links:
            floors = np.array([[self.site.floor_index(router.floor)] for router in self.site.routers])
            self._links[width] = Links.of(self.traced_paths, width, self.site.centre_hz, floors != self.places.floor)
        return self._links[width]

    def traced(self, routers: Iterable[int], seed: int) -> "RadioMap":
        """With the paths of some routers traced anew."""
        traced, wanted = list(self.traced_paths), [router for router in routers if self.placed[router]]
        if not wanted:
            return self
        twins = make_twins(self.site, POWER_TWINS, seed)
        for index in progress(wanted, "tracing the plan"):
            traced[index] = trace_paths(twins, index, self.places, self.paths)
        return replace(self, traced_paths=tuple(traced))

    def with_router(self, index: int, router: Router, seed: int) -> "RadioMap":
        """With one router's pose changed."""
        routers = (*self.site.routers[:index], router, *self.site.routers[index + 1 :])
        radio_map = replace(self, site=replace(self.site, routers=routers))
        if router.position == self.site.routers[index].position:
            return radio_map
        traced = list(self.traced_paths)
        traced[index] = TracedPaths.nothing(len(self.places), self.paths)
        return replace(radio_map, traced_paths=tuple(traced)).traced([index], seed)

    def facing_inwards(self, routers: Bool) -> "RadioMap":
        """With each of these placed routers [router] facing the middle of its floor."""
        turned = list(self.site.routers)
        for index, router in enumerate(self.site.routers):
            if routers[index] and router.position:
                x, y = (
                    self.grid.xy[self.grid.storey == self.site.floor_index(router.floor)].mean(0) - router.position[:2]
                )
                turned[index] = replace(router, yaw=float(np.degrees(np.arctan2(y, x)) % 360))
        return replace(self, site=replace(self.site, routers=tuple(turned)))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        names = [part.name for part in fields(TracedPaths)]
        return {name: np.stack([getattr(each, name) for each in self.traced_paths]) for name in names}

    def filled(self, arrays: dict[str, NDArray[Any]]) -> "RadioMap":
        """A blank map with the paths that `to_arrays` gave."""
        parts = [arrays[name].reshape(blank.shape) for name, blank in self.to_arrays().items()]
        return replace(self, traced_paths=tuple(TracedPaths(*each) for each in zip(*parts, strict=True)))

    @cached_property
    def _links(self) -> dict[int, Links]:
        return {}
