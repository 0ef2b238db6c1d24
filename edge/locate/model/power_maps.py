"""The power that each router should hear from each cell. A model carries it for the filters."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge.arrays import Float

_LARGEST_DB = 1000  # No power or error of a sound map comes near it.


@dataclass(frozen=True, eq=False)
class PowerMaps:
    mean_dbm: Float  # [router, cell]
    error_db: Float  # [router, cell]: the standard deviation of that mean.
    strength_db: float  # And that of a device's own strength, which shifts every router's power alike.

    def to_dict(self) -> dict[str, Any]:
        maps = np.stack([self.mean_dbm, self.error_db]).astype("<f2")
        return {"maps": base64.b64encode(maps.tobytes()).decode(), "strength_db": self.strength_db}

    @classmethod
    def from_dict(cls, data: dict[str, Any], routers: int, cells: int) -> "PowerMaps":
        maps = np.frombuffer(base64.b64decode(data["maps"], validate=True), "<f2").reshape(2, routers, cells)
        if not ((abs(maps) < _LARGEST_DB).all() and 0 < data["strength_db"] < _LARGEST_DB):
            raise ValueError("the maps of power are out of range")
        return cls(maps[0].astype(np.float32), maps[1].astype(np.float32), float(data["strength_db"]))
