"""The floor plan. Metres and degrees; x right, y up, z up from the floor; yaw anticlockwise from +x."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from edge.csi.channels import centre_hz

Point: TypeAlias = tuple[float, float]
Point3: TypeAlias = tuple[float, float, float]
Outline: TypeAlias = tuple[Point, ...]

MATERIALS = (  # The building materials of ITU-R P.2040.
    "concrete",
    "brick",
    "plasterboard",
    "wood",
    "glass",
    "ceiling_board",
    "chipboard",
    "plywood",
    "marble",
    "floorboard",
    "metal",
)
# What the hub publishes for a device in no zone or away, and what Home Assistant takes for a sensor without a value.
# A zone or a floor of such a name could not be told from these.
RESERVED_NAMES = ("elsewhere", "not_home", "unknown", "unavailable", "none")


@dataclass(frozen=True)
class Router:
    """A receiver. `antennas` holds one offset for each core, as forward, left, up; None if not stated."""

    name: str
    position: Point3 | None = None
    yaw: float | None = None
    antennas: tuple[Point3, ...] | None = None
    floor: str | None = None


@dataclass(frozen=True)
class Wall:
    """An inner wall, floor to ceiling."""

    start: Point
    end: Point
    material: str = "plasterboard"
    thickness: float = 0.1
    floor: str | None = None


@dataclass(frozen=True)
class Obstacle:
    """Furniture or a pillar, standing on the floor. No device is inside one."""

    outline: Outline
    height: float = 1.0
    material: str = "wood"
    floor: str | None = None


@dataclass(frozen=True)
class Zone:
    """A named area for automations."""

    name: str
    outline: Outline
    floor: str | None = None


@dataclass(frozen=True)
class Floor:
    """One level of a building. `material` is that of its outer walls, and `slab` that beneath it."""

    name: str
    outline: Outline
    elevation: float = 0.0
    height: float = 2.8
    material: str = "concrete"
    slab: str = "concrete"


@dataclass(frozen=True)
class Stair:
    """A straight flight from `start` on the lower of two neighbouring floors to `end` on the upper."""

    floors: tuple[str, str]
    start: Point
    end: Point
    width: float = 0.9

    @property
    def outline(self) -> Outline:
        """The stairwell: the rectangle that the flight covers."""
        (x0, y0), (x1, y1), half = self.start, self.end, self.width / 2 / math.dist(self.start, self.end)
        dx, dy = (y0 - y1) * half, (x1 - x0) * half
        return (x0 - dx, y0 - dy), (x1 - dx, y1 - dy), (x1 + dx, y1 + dy), (x0 + dx, y0 + dy)


@dataclass(frozen=True)
class Site:
    """One floor, or a building of `floors`. An outline runs either way round, and does not repeat its first corner.

    In a building, each part names its floor, and `outline`, `height` and `material` are those of the largest floor.
    Arrays count floors from 0 at the lowest. Work on one of the `storeys` wherever a single floor is meant.
    """

    name: str
    outline: Outline
    routers: tuple[Router, ...]
    height: float = 2.8
    material: str = "concrete"
    device_height: float = 1.2
    channel: int = 157
    bandwidth: int = 80
    walls: tuple[Wall, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    zones: tuple[Zone, ...] = ()
    floors: tuple[Floor, ...] = ()  # From the lowest.
    stairs: tuple[Stair, ...] = ()

    @property
    def centre_hz(self) -> float:
        return centre_hz(self.channel, self.bandwidth)

    @property
    def router_names(self) -> tuple[str, ...]:
        return tuple(router.name for router in self.routers)

    @property
    def floor_names(self) -> tuple[str, ...]:
        """As they are published. The only floor of a site needs no name."""
        return tuple(floor.name for floor in self.floors) if len(self.floors) > 1 else ("",)

    @property
    def elevations(self) -> tuple[float, ...]:
        return tuple(floor.elevation for floor in self.floors) or (0.0,)

    @property
    def ground(self) -> int:
        """The index of the floor nearest to elevation 0."""
        return self.elevations.index(min(self.elevations, key=abs))

    @property
    def storeys(self) -> tuple[Self, ...]:
        """Each floor as a site of its own, with only the routers and other parts that are on it."""
        return tuple(map(self.storey, range(len(self.elevations))))

    def storey(self, index: int) -> Self:
        """One of the `storeys`."""
        if not self.floors:
            return self
        floor = self.floors[index]
        parts: dict[str, Any] = {
            kind: tuple(replace(part, floor=None) for part in getattr(self, kind) if part.floor == floor.name)
            for kind in ("routers", "walls", "obstacles", "zones")
        }
        return replace(
            self, outline=floor.outline, height=floor.height, material=floor.material, floors=(), stairs=(), **parts
        )

    def floor_index(self, name: str | None) -> int:
        """The index of the floor that a part or a fix names."""
        return [floor.name for floor in self.floors].index(name) if name else 0
