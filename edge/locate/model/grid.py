"""The floors as square cells: where a device may be, and which steps between cells are open."""

import base64
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.locate.model.stairs import flights, voids
from edge.site import Site
from edge.site.geometry import area, barriers, crosses, inside, walkable

FINEST_M = 0.25  # A cell's side, which is about the error of a label.
MAX_CELLS = 6000  # Or twice as many in a building. A larger site gets larger cells, which bounds a fix's cost.
MAX_SQUARES = 4_000_000  # Of the bounding box, which a thin, slanting building fills little of. It bounds memory.
_STEPS = np.array([(dx, dy) for dy in (-1, 0, 1) for dx in (-1, 0, 1)])


@dataclass(frozen=True, eq=False)
class Grid:
    """Squares over the site's bounding box. The cells are those a device can be in, numbered row by row."""

    origin: tuple[float, float]  # The lower left corner, in metres.
    spacing: float
    floor: Bool  # [storey * row, column]; rows run up the y axis, and each storey's follow those of the one below.
    storeys: int = 1

    @classmethod
    def over(cls, site: Site, finest_m: float = FINEST_M) -> "Grid":
        storeys = site.storeys
        corners = np.concatenate([each.outline for each in storeys])
        low, high = corners.min(0), corners.max(0)
        cell_m2 = sum(area(each.outline) for each in storeys) / (MAX_CELLS * min(len(storeys), 2))
        square_m2 = 2 * len(storeys) * (high - low).prod() / MAX_SQUARES
        spacing = float(max(finest_m, np.sqrt(max(cell_m2, square_m2))))
        columns, rows = np.maximum(np.ceil((high - low) / spacing - 1e-6), 1).astype(int)
        left, bottom = ((low + high - spacing * np.array([columns, rows])) / 2).tolist()
        xy, masks = cls((left, bottom), spacing, np.ones((rows, columns), bool)).xy, []
        for index, storey in enumerate(storeys):
            free = walkable(storey, xy) & ~voids(site, xy, np.full(len(xy), index), spacing)
            masks.append(next(each for each in (free, inside(storey.outline, xy), free | True) if each.any()))
        return cls((left, bottom), spacing, np.reshape(masks, (-1, columns)), len(storeys))

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one storey."""
        return self.floor.shape[0] // self.storeys, self.floor.shape[1]

    @cached_property
    def xy(self) -> Float:
        """The cells' centres [cell, 2]."""
        return ((np.argwhere(self.floor) % self.shape)[:, ::-1] + 0.5) * self.spacing + self.origin

    @cached_property
    def storey(self) -> Int:
        """The index [cell] of each cell's floor."""
        return self.floor.nonzero()[0] // self.shape[0]

    def __len__(self) -> int:
        return len(self.xy)

    def image(self, values: Float, storey: int = 0) -> Float:
        """One storey's part of the values [cell], laid out [row, column], with NaN off the floor."""
        image = np.full(self.floor.shape, np.nan)
        image[self.floor] = values
        return image.reshape(-1, *self.shape)[storey]

    def cell_at(self, xy: Float, storey: Int | int = 0) -> Int:
        """The cell [...] that holds each point [..., 2], or -1 off the floor."""
        rows, columns = self.shape
        square = np.floor((xy - self.origin) / self.spacing).astype(int)
        return self._numbers[storey, square[..., 1].clip(-1, rows), square[..., 0].clip(-1, columns)]

    def neighbours(self, site: Site) -> Int:
        """[cell, 9]: the cell one step away, at 3 (dy + 1) + dx + 1, or -1 where a wall or obstacle is in the way.

        A step over the middle of a stair leads to the next floor.
        """
        ends = self.xy[:, None] + _STEPS * self.spacing
        starts, storey = np.broadcast_to(self.xy[:, None], ends.shape), self.storey[:, None].repeat(len(_STEPS), 1)
        reached = storey.copy()
        for here, there in zip(flights(site, starts, self.spacing), flights(site, ends, self.spacing), strict=True):
            taken = here.within & there.within & (here.storey == storey)
            reached[taken] = there.storey[taken]
        beside = self.cell_at(ends, reached)
        for index, plan in enumerate(site.storeys):
            tried = (beside >= 0) & _STEPS.any(1) & (storey == index)
            beside[tried] = np.where(crosses(starts[tried], ends[tried], barriers(plan)), -1, beside[tried])
        return beside

    def moments(self, posterior: Float) -> tuple[Float, Float]:
        """The mean [..., 2] and the covariance [..., 2, 2] of posteriors [..., cell]."""
        sums = posterior @ self._powers
        sums = sums[..., 1:] / sums[..., :1]  # Their total is one only to single precision.
        mean = sums[..., :2]
        squares = sums[..., 2:].reshape(*mean.shape, 2) - mean[..., None] * mean[..., None, :]
        return mean + self.origin, squares + np.eye(2) * self.spacing**2 / 12

    def to_dict(self) -> dict[str, Any]:
        bits = base64.b64encode(np.packbits(self.floor).tobytes()).decode()
        sizes = {"spacing": self.spacing, "shape": list(self.shape), "storeys": self.storeys}
        return {"origin": list(self.origin), **sizes, "floor": bits}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Grid":
        (x, y), spacing, (rows, columns) = map(float, data["origin"]), float(data["spacing"]), data["shape"]
        bits = np.unpackbits(np.frombuffer(base64.b64decode(data["floor"], validate=True), np.uint8))
        storeys = int(data.get("storeys", 1))
        floor = bits[: storeys * rows * columns].reshape(storeys * rows, columns).astype(bool)
        if not (abs(x) + abs(y) < 1e8 and 1e-3 < spacing < 1e3 and floor.any() and floor.size <= MAX_SQUARES):
            raise ValueError("the grid is empty or out of range")
        return cls((x, y), spacing, floor, storeys)

    @cached_property
    def _powers(self) -> Float:
        """[cell, 7]: 1, x, y and their products, from the origin."""
        x, y = (self.xy - self.origin).T
        return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, x * y, y * y])

    @cached_property
    def _numbers(self) -> Int:
        """[storey, row, column], with one more row and column of -1, which the indices -1 and `rows` both reach."""
        numbers = np.where(self.floor.ravel(), np.cumsum(self.floor) - 1, -1).reshape(-1, *self.shape)
        return np.pad(numbers, [(0, 0), (0, 1), (0, 1)], constant_values=-1)
