"""A small simulated flat with a model, and a hub in the test's own process that records what it tells."""

import fcntl
import json
import math
import os
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from edge.hub.background import running
from edge.hub.config.settings import Device, Settings
from edge.hub.daemon import Hub
from edge.hub.outputs.listener import Listener
from edge.hub.outputs.mqtt import MqttOutput
from edge.locate.model.integrity import CHECKSUM_KEY, with_checksum
from edge.site import read_points, read_site
from tests.support.live import steps_of
from tests.support.waiting import free_endpoint, wait_for
from trainer.cli import main as trainer
from trainer.twin.survey import DEVICE, simulate_survey

SITE = """
name = "flat"
outline = [[0, 0], [8, 0], [8, 5], [0, 5]]
router = [
    { name = "a", position = [0.4, 0.4, 2], yaw = 30 },
    { name = "b", position = [7.6, 0.4, 2], yaw = 150 },
    { name = "c", position = [4, 4.6, 2], yaw = 270 },
]
zone = [
    { name = "west", outline = [[0, 0], [4, 0], [4, 5], [0, 5]] },
    { name = "east", outline = [[4, 0], [8, 0], [8, 5], [4, 5]] },
]
"""
PHONE = Device("phone", DEVICE)
PHONE_FLAG = "--device=phone=02:00:00:00:00:01"
CHEAP_FIT = ("--set", "twins=2", "--set", "steps=60")
PATIENT_S = 20.0  # A max_age_s that a busy computer keeps, for tests that are not about age.


class Flat:
    """Made once for all the workers of a test run."""

    def __init__(self, tmp_path_factory):
        base = tmp_path_factory.getbasetemp()
        self.folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "flat"
        self.folder.mkdir(exist_ok=True)
        self.site_path, self.model, self.survey = (self.folder / name for name in ("flat.toml", "wknn.onnx", "survey"))
        self.walk = self.survey / "walk"
        with self._alone():
            if not self.model.exists():
                self.site_path.write_text(SITE)
                simulate_survey(read_site(self.site_path), self.survey, labels=12, walk_s=4.0)
                self._fit(self.model, "--method", "wknn")
        self.site = read_site(self.site_path)

    @cached_property
    def default_model(self):
        """Of the default method, with as little training as it takes. `model` is a WKNN, which is quicker to make."""
        path = self.folder / "default.onnx"
        with self._alone():
            if not path.exists():
                self._fit(path, *CHEAP_FIT)
        return path

    @contextmanager
    def _alone(self):
        with open(self.folder / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _fit(self, path, *flags):
        assert trainer([str(word) for word in ("fit", self.site_path, self.survey, "--out", path, *flags)]) == 0

    @cached_property
    def steps(self):
        return steps_of(self.walk, self.site)

    def still(self, x, y):
        """The steps of the surveyed spot that is nearest to this place."""
        points = read_points(self.survey / "points.csv", self.site)
        return steps_of(self.survey / min(points, key=lambda name: math.dist(points[name][:2], (x, y))), self.site)

    def frame(self, router="a"):
        return next(frame for frame in self.steps[router] if frame is not None)

    def model_renamed(self, old, new):
        """The bytes of the model with another name for its site or a zone."""
        return self.model_edited(self.model, (old, new))

    @staticmethod
    def model_edited(path, *changes):
        """The bytes of a model in whose card each old JSON value is replaced by a new one."""
        import onnx

        model = onnx.load(path)
        for entry in model.metadata_props:
            for old, new in changes:
                entry.value = entry.value.replace(json.dumps(old), json.dumps(new))
        assert model.metadata_props.pop().key == CHECKSUM_KEY
        return with_checksum(model.SerializeToString())


class Recorder(Listener):
    def __init__(self):
        self.sites, self.fixes, self.presence, self.reports = [], [], [], []
        self.people, self.rooms = {}, {}

    def on_site(self, site, model):
        self.sites.append((site, model))

    def on_fixes(self, fixes):
        self.fixes += fixes

    def on_presence(self, device, home, zone):
        self.presence.append((device, home, zone))

    def on_household(self, people, rooms):
        self.people, self.rooms = people, rooms

    def on_health(self, health):
        self.reports.append(json.loads(json.dumps(health, allow_nan=False)))

    def health(self, holds=lambda health: True):
        """The first report from now on for which `holds` is true."""
        start = len(self.reports)
        return wait_for(lambda: next(filter(holds, self.reports[start:]), None), lambda: f"not {self.reports[-1:]}")

    def fix(self, holds=lambda fix: True, device="phone"):
        """The first fix of a device from now on for which `holds` is true."""
        start = len(self.fixes)
        return wait_for(
            lambda: next((fix for name, fix in self.fixes[start:] if name == device and holds(fix)), None),
            lambda: f"a fix of {device}; health is {self.reports[-1:]}",
        )


def codes(report):
    return {problem["code"] for problem in report["problems"]}


def message(report, code):
    return next(problem["message"] for problem in report["problems"] if problem["code"] == code)


@contextmanager
def running_hub(path, *listeners, **settings):
    """Yields a hub on a free loopback port, and its Recorder."""
    settings = replace(Settings(listen=free_endpoint(), devices=(PHONE,), max_age_s=PATIENT_S), **settings)
    recorder = Recorder()
    hub = Hub(settings, path, listeners)
    if settings.mqtt:
        hub.add(MqttOutput(settings.mqtt, hub.address, settings.max_age_s, hub.state))
    hub.add(recorder)
    with running(hub):
        wait_for(lambda: recorder.reports, "the hub to set itself up")
        yield hub, recorder
