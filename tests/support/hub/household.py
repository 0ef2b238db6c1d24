"""A hub's household and history without its loop, on a clock of the test's own, fed with made-up fixes."""

import threading
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from edge.hub.config.people import Person
from edge.hub.config.settings import Device, Settings
from edge.hub.config.state import StateFile
from edge.hub.health.problems import Ledger
from edge.hub.health.report import blank_report
from edge.hub.history.history import History, history_path
from edge.hub.household.household import Household
from edge.hub.outputs.listener import Listeners
from edge.locate import Fix
from edge.site import parse_site

SITE = parse_site(
    """
    name = "flat"
    outline = [[0, 0], [12, 0], [12, 4], [0, 4]]
    router = [{ name = "a", position = [0.4, 0.4, 2] }]
    zone = [
        { name = "study", outline = [[0, 0], [4, 0], [4, 4], [0, 4]] },
        { name = "kitchen", outline = [[4, 0], [8, 0], [8, 4], [4, 4]] },
        { name = "hall", outline = [[8, 0], [12, 0], [12, 4], [8, 4]] },
    ]
    """,
    "flat",
)
STUDY, KITCHEN, HALL = 2.0, 6.0, 10.0  # The x of their middles.
DEVICES = tuple(Device(name, mac) for mac, name in enumerate(("phone", "watch", "tablet", "robot"), 1))
FAMILY = Settings(devices=DEVICES, people=(Person("Robin", ("phone", "watch")), Person("Sam", ("tablet",))))
EPOCH = 1.8e9


class Cells:
    xy, storey = np.array([[STUDY, 2], [KITCHEN, 2], [HALL, 2]]), np.zeros(3, int)

    def __len__(self):
        return 3


class Raising(Listeners):
    def tell(self, news):
        for listener in self:
            news(listener)


def wait_for_writers():
    for thread in threading.enumerate():
        if thread.name == "history" and thread.is_alive():
            thread.join()


class Home:
    """`now` is its monotonic clock, and Unix time is EPOCH ahead of that."""

    def __init__(self, folder, settings, listeners, now):
        self.now, self.blind, self.settings = now, False, settings
        self.patient = True  # Whether a tick waits for the history's writer.
        self.state = StateFile(folder and folder / "state.json")
        self.listeners = Raising(listeners, Ledger())
        self.household = Household(self.state, self.listeners)
        self.history = History(folder and history_path(folder / "state.json"), settings, self.household)
        self.listeners.append(self.history)

    @property
    def time(self):
        return EPOCH + self.now

    def change(self, **changes):
        self.settings = replace(self.settings, **changes)
        self.history.on_settings(self.settings)
        self.household.follow(self.settings, self.now)

    def settle(self, site):
        model = SimpleNamespace(site=site, grid=Cells())
        self.household.settle(site, model)
        self.listeners.tell(lambda it: it.on_site(site, model))

    def hear(self, device, x, y=2.0, sure=0.9, **more):
        room, mac = min(max(int(x // 4), 0), 2), next(it.mac for it in self.settings.devices if it.name == device)
        posterior = np.where(np.arange(3) == room, sure, (1 - sure) / 2)
        fix = Fix(mac, self.now, x, y, 0.1, 0, 0.1, SITE.zones[room].name, ("a",), posterior)
        self.household.publish([replace(fix, **more)])

    def live(self, seconds=1, **devices):
        """Each device is heard once a second: at an x, or on its way from one to another."""
        for second in range(seconds):
            self.now += 1
            for device, way in devices.items():
                start, end = way if isinstance(way, tuple) else (way, way)
                self.hear(device, start + (end - start) * (second + 1) / seconds, moving=float(start != end))
            self.tick()

    def tick(self):
        if not self.blind:
            self.household.expire(self.now)
        self.health = blank_report() | {"blind": self.blind}
        self.household.add_health(self.health, self.now)
        self.listeners.tell(lambda it: it.add_health(self.health))
        self.listeners.tell(lambda it: it.on_health(self.health))
        if self.patient:
            wait_for_writers()

    def zone_of(self, person):
        """Or, for one who is not at home, False or None."""
        return (it := self.household.people[person]).home and it.zone


@contextmanager
def home(folder=None, *listeners, now=0.0, site=SITE, **settings):
    made = Home(folder, replace(FAMILY, **settings), listeners, now)
    clock = SimpleNamespace(time=lambda: made.time, monotonic=lambda: made.now)
    with patch("edge.hub.household.household.time", clock), patch.multiple("edge.hub.history.history", **vars(clock)):
        made.change()
        made.settle(site)
        yield made
        made.household.save()
        made.state.write()
        made.listeners.tell(lambda it: it.close())
        wait_for_writers()
