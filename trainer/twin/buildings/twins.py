"""Twins: sites as they may really be, given a plan that is a little wrong and leaves much out."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from edge.arrays import Float
from edge.csi.antennas import CASE_M, INNER_CORE, STOCK_ANTENNAS
from edge.site import Router, Site
from edge.site.geometry import barriers, crosses
from trainer.twin.buildings.furnishing import BODY, Door, as_tuples, clutter, doors, furniture, person, scattered
from trainer.twin.buildings.materials import Slab, permittivity
from trainer.twin.buildings.places import free_floor, random_points

# A plan's errors, as standard deviations at strength 1. All are assumed.
WALL_M = 0.06  # Along each axis. It moves everything, and is smooth over the plan.
OBSTACLE_M, ROUTER_M = 0.1, 0.06  # Each of these moves a further step of its own.
DEVICE_HEIGHT_M = 0.1
YAW_DEGREES = 2.5
ANTENNA_M, UNKNOWN_ANTENNA_M = 0.001, 0.01  # Where the plan states the antennas' positions, and where it does not.
INNER_ANTENNA_M = 0.003  # Between routers of one make.
SIZE_SHARE, PERMITTIVITY_SHARE, LOSS_SHARE = 0.03, 0.15, 0.3  # Log-normal: of heights and thicknesses, and materials.
DIFFUSE_DB = 2.5  # Of the diffuse multipath's power.

# What a plan leaves out. These are assumed too.
M2_PER_CLUTTER, M2_PER_PERSON, M2_PER_FURNITURE = 20.0, 40.0, 8.0
UNPLACED_HEIGHT_SHARES = (0.4, 0.9)  # Of the ceiling's height: the range for a router that has no position.
DEVICE_HEIGHT_SHARES = (0.01, 0.99)  # Of the lowest ceiling's height. They keep the device within the room.
WARP_RAD_PER_M = (0.3, 1.0)  # The range of the wavenumber of the walls' error: its period is 6 to 21 m.
WARP_SKEW = 0.02  # How far those waves are off the axes. It is small, so straight walls stay nearly straight.


class Stream(IntEnum):
    """The parts of a twin that are too large to keep. Each is drawn again from the seed when it is needed."""

    MAKE = 0  # What all routers' antennas have in common.
    SURROUNDINGS = 1  # What is one router's own.
    ROOMS = 2  # The diffuse multipath's decay and clustering.
    DIFFUSE = 3  # Its fading at one router.
    WINDOWS = 4  # Those of one floor.


@dataclass(frozen=True)
class Twin(Site):
    """A site, with what a plan does not say."""

    floor: str = "concrete"  # The material.
    ceiling: str = "concrete"
    thickness: float = 0.2  # Of the outer walls, in metres.
    permittivity_scale: float = 1.0  # Of every material's relative permittivity less 1.
    loss_scale: float = 1.0  # Of every material's conductivity.
    diffuse_db: float = 0.0  # The diffuse multipath's power, relative to the usual.
    life: float = 0.0  # 0 is tidy, and 1 a typical home that is lived in.
    seed: int = 0  # Of the streams.
    stock: tuple[bool, ...] = ()  # Which routers of a lived-in twin have an antenna inside their case.

    def rng(self, stream: Stream, *indices: int) -> Generator:
        """The same random numbers at every call."""
        return np.random.default_rng([self.seed, stream, *indices])

    def storey(self, index: int) -> Self:
        """One floor, between its own slab and the next one's."""
        if not self.floors:
            return self
        slabs = [*(floor.slab for floor in self.floors), self.ceiling]
        return replace(super().storey(index), floor=slabs[index], ceiling=slabs[index + 1], stock=())

    def slab(self, material: str, thickness: float) -> Slab:
        nominal = permittivity(material, self.centre_hz)
        varied = complex(1 + (nominal.real - 1) * self.permittivity_scale, nominal.imag * self.loss_scale)
        return Slab(varied, thickness, self.centre_hz)


def as_twin(site: Site) -> Twin:
    """The site exactly as planned, unless it is a twin already."""
    if isinstance(site, Twin):
        return site
    return Twin(**{field.name: getattr(site, field.name) for field in fields(Site)})


def antenna_offsets(router: Router) -> Float:
    """Each core's antenna [core, 3], in metres from the router along the site's axes. The default is stock."""
    yaw = np.radians(router.yaw or 0.0)
    rotation = np.array([[np.cos(yaw), np.sin(yaw), 0], [-np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
    return np.array(router.antennas or STOCK_ANTENNAS) @ rotation


def perturb(site: Site, rng: Generator, strength: float = 1.0, life: float = 0.0) -> Twin:
    """One twin of the site. `strength` scales every error of the plan, and 0 only fills in what the routers lack.

    `life` scales what sets a home apart from a tidy laboratory: furniture, doors, real antennas, bodies, and more
    diffuse multipath.
    """

    def error(spread: float, size: int | None = None) -> Any:
        return rng.normal(0, spread * strength, size)

    def scaled(value: float, share: float) -> float:
        return value * float(np.exp(error(share)))

    twin, warp = as_twin(site), _warp(rng, WALL_M * strength)
    height = scaled(twin.height, SIZE_SHARE)
    floors = tuple(
        replace(floor, outline=as_tuples(warp(floor.outline)), height=min(floor.height * height / twin.height, room))
        for floor, room in zip(twin.floors, np.diff([*twin.elevations, np.inf]).tolist(), strict=False)
    )
    lowest = min([floor.height for floor in floors] or [height])
    device_height = np.clip(twin.device_height + error(DEVICE_HEIGHT_M), *np.multiply(DEVICE_HEIGHT_SHARES, lowest))
    twin = replace(
        twin,
        outline=as_tuples(warp(twin.outline)),
        height=height,
        device_height=float(device_height),
        floors=floors,
        stairs=tuple(
            replace(stair, start=start, end=end)
            for stair in twin.stairs
            for start, end in [as_tuples(warp([stair.start, stair.end]))]
        ),
        walls=tuple(
            replace(wall, start=start, end=end, thickness=scaled(wall.thickness, SIZE_SHARE))
            for wall in twin.walls
            for start, end in [as_tuples(warp([wall.start, wall.end]))]
        ),
        obstacles=tuple(
            replace(
                each,
                outline=as_tuples(warp(each.outline) + error(OBSTACLE_M, 2)),
                height=scaled(each.height, SIZE_SHARE),
            )
            for each in twin.obstacles
        ),
        thickness=scaled(twin.thickness, SIZE_SHARE),
        permittivity_scale=scaled(twin.permittivity_scale, PERMITTIVITY_SHARE),
        loss_scale=scaled(twin.loss_scale, LOSS_SHARE),
        diffuse_db=twin.diffuse_db + error(DIFFUSE_DB),
    )
    storeys = twin.storeys
    routers = tuple(_mount(each, storeys[twin.floor_index(each.floor)], warp, rng, strength) for each in twin.routers)
    twin = replace(twin, routers=routers)
    added = _on_each_floor(twin, scattered, rng, strength / M2_PER_CLUTTER, clutter)
    twin = replace(twin, obstacles=twin.obstacles + added)
    return add_people(_lived_in(twin, site, rng, life) if life else twin, rng, strength)


def add_people(twin: Twin, rng: Generator, strength: float = 1.0) -> Twin:
    """The twin with people standing in new places, and its doors as they left them."""
    twin = replace(
        twin,
        walls=tuple(each for each in twin.walls if not isinstance(each, Door)),
        obstacles=tuple(each for each in twin.obstacles if each.material != BODY),
    )
    people = _on_each_floor(twin, scattered, rng, strength / M2_PER_PERSON, person)
    door_leaves = _on_each_floor(twin, doors, rng, twin.life) if twin.life else ()
    return replace(twin, walls=twin.walls + door_leaves, obstacles=twin.obstacles + people)


def _on_each_floor(twin: Twin, make: Callable[..., tuple], *arguments: Any) -> tuple:
    """The walls or obstacles that `make` draws for each floor, clear of the stairs and their landings."""
    return tuple(
        replace(part, floor=name)
        for index, name in enumerate([floor.name for floor in twin.floors] or [None])
        for part in make(free_floor(twin, index, landings=True), *arguments)
    )


def _lived_in(twin: Twin, plan: Site, rng: Generator, life: float) -> Twin:
    """The twin furnished, with stock routers wherever the plan states no antennas. They share one inner antenna."""
    inner, routers = rng.uniform(*CASE_M), []
    for router, planned in zip(twin.routers, plan.routers, strict=True):
        antennas = rng.normal(STOCK_ANTENNAS, ANTENNA_M)
        antennas[INNER_CORE] = rng.normal(inner, INNER_ANTENNA_M)
        routers.append(router if planned.antennas else replace(router, antennas=as_tuples(antennas)))
    return replace(
        twin,
        routers=tuple(routers),
        obstacles=twin.obstacles + _on_each_floor(twin, furniture, rng, life / M2_PER_FURNITURE),
        life=life,
        seed=int(rng.integers(1 << 62)),
        stock=tuple(not router.antennas for router in plan.routers),
    )


def _warp(rng: Generator, spread: float) -> Callable[[Any], Float]:
    """A smooth, small distortion of the plane, so that walls which meet on the plan still meet."""
    waves = rng.uniform(*WARP_RAD_PER_M, 2) * (np.eye(2) + rng.normal(0, WARP_SKEW, (2, 2)))
    phase = rng.uniform(0, 2 * np.pi, 2)
    return lambda xy: np.asarray(xy) + np.sqrt(2) * spread * np.sin(np.asarray(xy) @ waves + phase)


def _mount(router: Router, twin: Twin, warp: Callable[[Any], Float], rng: Generator, strength: float) -> Router:
    """The router slightly off its planned pose, on the same side of every wall. What the plan omits is random."""
    if router.position is None:
        position = np.append(random_points(twin, 1, rng), rng.uniform(*UNPLACED_HEIGHT_SHARES) * twin.height)
    else:
        planned = np.append(warp(router.position[:2]), router.position[2])
        position = planned + rng.normal(0, ROUTER_M * strength, 3)
        if crosses(planned[:2], position[:2], barriers(twin)):
            position[:2] = planned[:2]
    yaw = rng.uniform(0, 360) if router.yaw is None else router.yaw + rng.normal(0, YAW_DEGREES * strength)
    spread = strength * (ANTENNA_M if router.antennas else UNKNOWN_ANTENNA_M)
    antennas = rng.normal(router.antennas or STOCK_ANTENNAS, spread)
    return replace(router, position=tuple(position.tolist()), yaw=yaw, antennas=as_tuples(antennas))
