"""One twin as a place to visit: its routers stay the same, while people, doors and the phone change."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from edge.arrays import Complex, Float, Int
from edge.csi.readings import FeatureSettings, Readings, read_rssi
from edge.site import Site
from trainer.twin.buildings.twins import add_people, perturb
from trainer.twin.links import Links, Tracer, csi
from trainer.twin.people.bodies import Carriage, Poses, carry
from trainer.twin.people.routes import Route, building_walk, facing
from trainer.twin.radios.antennas import Phones
from trainer.twin.radios.meters import AdvertMeter, instruments
from trainer.twin.radios.nodes import ADVERT_S, Nodes
from trainer.twin.tracing.multipath import Multipath
from trainer.twin.tracing.tracer import trace

RATE_HZ = 10.0  # Frames that the device sends each second.
SWAY_M = 0.005  # The standard deviation of a device that is kept still. Assumed.
CLOCK_S = 0.003  # The standard deviation of the routers' clock offsets. Assumed.
PATHS = 48  # Traced for each link: more than a model learns from, as in a real room.
ON_THE_MOVE = (Carriage.HAND, Carriage.POCKET)


class World:
    """A twin of the plan, with its routers' receivers. `life` is 0 for a tidy twin and 1 for a lived-in one.

    With `nodes`, the signal must be RSSI, and the receivers are Bluetooth nodes.
    """

    def __init__(
        self, plan: Site, signal: str, seed: int, life: float = 0.0, tracer: Tracer = trace, nodes: Nodes | None = None
    ) -> None:
        building, hardware, self.rng = np.random.default_rng(seed).spawn(3)
        self.plan, self.twin, self.signal, self.tracer = plan, perturb(plan, building, life=life), signal, tracer
        self.receivers = instruments(plan, signal, hardware)
        self.clocks_s = hardware.normal(0, CLOCK_S, len(plan.routers))
        self.nodes, self._hardware = nodes, hardware
        if nodes:
            self.receivers = [AdvertMeter(each) for each in hardware.spawn(len(plan.routers))]

    def published(self, heard: Readings) -> Readings:
        """What the receivers pass on of one take's readings. Nodes catch only some adverts, and report fewer."""
        if not self.nodes:
            return heard
        heard, parts = heard[heard.time.argsort(kind="stable")], []
        for router in range(len(self.receivers)):
            own = heard[heard.router == router]
            own = own[self._hardware.random(len(own)) * ADVERT_S < np.diff(own.time, prepend=-np.inf)]
            time, rssi_dbm = self.nodes.reports(own.time, own.power_dbm[:, 0].astype(float), self._hardware)
            parts.append(read_rssi(time, np.full(len(time), router), rssi_dbm, FeatureSettings("rssi")))
        return Readings.join(parts)


class Visit:
    """A day in a world, with a new phone. A `surveyor` holds it in the hand, and anyone else keeps it anywhere.

    It is the world's next day, unless `rng` draws another.
    """

    def __init__(self, world: World, surveyor: bool = False, rng: Generator | None = None) -> None:
        people, self.rng = (rng or world.rng).spawn(2)
        self.world, self.twin, self._surveyor = world, add_people(world.twin, people), surveyor
        self.free = replace(world.plan, obstacles=world.plan.obstacles + self.twin.obstacles)  # To stand and walk in.
        self.phone = Phones.draw(1, people)

    def stand(self, xy: Float, floor: Int, frames: int, rng: Generator) -> Poses:
        """The poses [spot times frame] of a phone that stays at each spot `xy` [spot, 2] for a while."""
        take, carriage = np.arange(len(xy)).repeat(frames), Carriage.HAND if self._surveyor else None
        return carry(self.twin, rng.normal(xy[take], SWAY_M), rng, carriage, take=take, floor=floor[take])

    def walk(self, seconds: float, rng: Generator, pace: float = 1.0) -> Poses:
        """The poses [frame] along a walk over every floor, at `pace` times the usual speed.

        The walker squeezes past clutter that blocks the stairs.
        """
        route = building_walk(self.free, seconds * pace, rng, RATE_HZ / pace)
        if self.free.stairs and _takes_a_lift(route):
            route = building_walk(self.world.plan, seconds * pace, rng, RATE_HZ / pace)
        carriage = Carriage.HAND if self._surveyor else rng.choice(ON_THE_MOVE)
        return carry(self.twin, route.xy, rng, carriage, facing(route.xy), 0, route.floor, route.climb)

    def channel(self, router: int, poses: Poses) -> Multipath:
        """The channel [pose, core, antenna, path] from the phone to one router."""
        batches = Links(self.twin, router, self.world.tracer).batches(poses, self.phone, PATHS)
        return Multipath.join([channel for _, channel in batches])

    def csi(self, channel: Multipath) -> Complex:
        """That channel at each subcarrier [pose, core, bin]. A phone sends from two antennas, and a tidy device one."""
        return csi(channel, self.twin.bandwidth, antennas=2 if self.twin.life else 1)


def _takes_a_lift(route: Route) -> bool:
    return bool((route.climb[1:][np.diff(route.floor) != 0] == 0).any())
