"""Who lives in the demo's site, and what their devices send. The first device is the one whose errors are shown."""

import json
from typing import NamedTuple

import numpy as np

from edge.arrays import Complex, Float, Int
from edge.csi.mac import format_mac
from trainer.twin import HABITS, Evening
from trainer.twin.people.habits import FIRST_STAY_S, Habits
from trainer.twin.people.traffic import Sent
from trainer.twin.survey import DEVICE
from trainer.twin.world import Visit, World

OTHERS_S = 90.0  # The second person's evening is at most this long, and is lived forwards and backwards in turn.
ON_A_TABLE = Habits(stay_s=FIRST_STAY_S, speed_m_s=(1, 1), kept=(0, 0, 1))


class Script(NamedTuple):
    """Where a device is at each step, what it sends, and through which channels."""

    xy: Float  # [step, 2]
    floor: Int  # [step]
    sent: Sent
    channels: Complex  # [router, frame, core, bin]

    def step(self, count: int) -> int:
        """After so many steps of living it forwards and backwards in turn."""
        count %= 2 * len(self.xy)
        return min(count, 2 * len(self.xy) - 1 - count)


class Gadget(NamedTuple):
    name: str
    mac: int
    owner: str | None
    script: Script


def family(world: World, seconds: float, habits: str | None) -> list[Gadget]:
    """Robin carries a phone, and has left a tablet on a table. Sam has a watch. A bare walk or a robot is alone."""
    if not habits:
        return [Gadget("phone", DEVICE, None, _walk(world, seconds))]
    phone = _lived(Evening(world, seconds, habits))
    if not HABITS[habits].kept:
        return [Gadget("phone", DEVICE, None, phone)]
    tablet = _lived(Evening(world, FIRST_STAY_S, ON_A_TABLE, seed=1, alone=True))
    watch = _lived(Evening(world, min(seconds, OTHERS_S), "usual", seed=2, alone=True))
    return [
        Gadget("phone", DEVICE, "Robin", phone),
        Gadget("tablet", DEVICE + 0x100, "Robin", tablet),
        Gadget("watch", DEVICE + 0x200, "Sam", watch),
    ]


def hub_settings(gadgets: list[Gadget]) -> str:
    """The hub's TOML. Its history goes with the demo's folder."""
    lines = ["history_days = 1"]
    for gadget in gadgets:
        lines += ["[[device]]", f'name = "{gadget.name}"', f'mac = "{format_mac(gadget.mac)}"']
    for owner in dict.fromkeys(gadget.owner for gadget in gadgets if gadget.owner):
        devices = [gadget.name for gadget in gadgets if gadget.owner == owner]
        lines += ["[[person]]", f'name = "{owner}"', f"devices = {json.dumps(devices)}"]
    return "\n".join(lines)


def _lived(evening: Evening) -> Script:
    routers = range(len(evening.world.receivers))
    channels = [np.concatenate([evening.csi(*part) for part in evening.channels(router)]) for router in routers]
    return Script(evening.truth.xy, evening.truth.floor, evening.sent, np.stack(channels))


def _walk(world: World, seconds: float) -> Script:
    visit = Visit(world)
    walk = visit.walk(seconds, visit.rng)
    channels = [visit.csi(visit.channel(router, walk)) for router in range(len(world.receivers))]
    return Script(walk.position[:, :2], walk.floor, Sent.steadily(len(walk), world.plan.bandwidth), np.stack(channels))
