"""A simulated two-room studio, whose routers can be rebooted and whose plan can be made wrong. All is in memory."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import torch

from edge.csi.antennas import STOCK_ANTENNAS
from edge.csi.frames import Frames
from edge.csi.readings import FeatureSettings, read_frames
from edge.locate import Localizer, load_model, locate_still
from edge.site.sitefile import parse_site
from export import export_model
from tests.support.radio.tidy import channels
from trainer.base import Base
from trainer.methods import Recording, default
from trainer.twin import Receiver, perturb, random_points, random_walk

PLAN = parse_site(
    """
    name = "studio"
    outline = [[0, 0], [7, 0], [7, 3], [5, 3], [5, 5], [0, 5]]
    router = [
        { name = "a", position = [0.4, 0.4, 2], yaw = 45 },
        { name = "b", position = [6.6, 0.4, 2], yaw = 150 },
        { name = "c", position = [4.6, 4.6, 2], yaw = 230 },
        { name = "d", position = [0.4, 4.6, 2], yaw = 310 },
    ]
    wall = [{ start = [2.5, 0], end = [2.5, 2] }]
    """,
    "studio",
)
ANTENNAS = ((0, -0.08, 0), (0, 0, 0), (0, 0.08, 0), (0.03, 0.04, -0.11))  # Stated, so the fourth is known too.
PLAN = replace(PLAN, routers=tuple(replace(router, antennas=ANTENNAS) for router in PLAN.routers))
FEATURES = FeatureSettings(looks=default.LOOKS)
LABELS, TESTS, FRAMES = 12, 40, 5
DEVICE = 1


def with_router(name, site=PLAN, **changes):
    return replace(site, routers=tuple(replace(r, **changes) if r.name == name else r for r in site.routers))


@cache
def pretrained(plan=PLAN, **options):
    """By default on a small budget. What is meta-learned holds for any plan, so the other plans borrow it."""
    borrows = plan != PLAN and not options
    options = default.OPTIONS | {"twins": 4, "steps": 150} | options
    torch.manual_seed(0)
    arrays = default.pretrain(plan, FEATURES, options | ({"steps": 0} if borrows else {}), 0)
    if borrows:
        arrays |= {name: array for name, array in pretrained().arrays.items() if name.startswith("learned.")}
    return Base(plan, "agml-plus", FEATURES, options, arrays)


def as_built(site, rng):
    """A twin whose antennas are as far from the stated ones as unstated ones would be from the stock layout."""
    twin = perturb(replace(site, routers=tuple(replace(each, antennas=None) for each in site.routers)), rng, 0.5)
    shift = np.subtract(ANTENNAS, STOCK_ANTENNAS)
    moved = (replace(each, antennas=tuple(map(tuple, each.antennas + shift))) for each in twin.routers)
    return replace(twin, routers=tuple(moved))


def rmse(fixes, xy):
    return float(np.sqrt(np.square([(fix.x, fix.y) for fix in fixes] - xy).sum(1).mean()))


def covered(fixes, xy):
    miss = [(fix.x, fix.y) for fix in fixes] - xy
    covariance = np.array([[[fix.var_x, fix.cov_xy], [fix.cov_xy, fix.var_y]] for fix in fixes])
    return np.mean((np.linalg.solve(covariance, miss[..., None])[..., 0] * miss).sum(1) < 5.991)


def follow(localizer, readings):
    localizer.push(readings)
    return localizer.advance(1e12)


class Studio:
    def __init__(self, folder, site=PLAN):
        rng = np.random.default_rng(7)
        self._folder, self._bandwidth, twin = folder, site.bandwidth, as_built(site, rng)
        floor = replace(site, obstacles=twin.obstacles)
        self.xy = {
            "labels": random_points(floor, LABELS, rng),
            "tests": random_points(floor, TESTS, rng),
            "walk": random_walk(floor, 25, rng),
            "track": random_walk(floor, 25, rng),
        }
        self.channels = {name: channels(twin, xy, np.random.default_rng(8)) for name, xy in self.xy.items()}

    def hear(self, channels, start=0.0, rebooted="", silent="", cores=4, sender=DEVICE, **more):
        """Readings of channels [frame, router, core, bin], sent ten times a second."""
        time, frames = start + np.arange(len(channels)) / 10, []
        for index, name in enumerate(PLAN.router_names):
            receiver = Receiver(np.random.default_rng(index), self._bandwidth)
            if name in rebooted:
                receiver.reboot()
            if name not in silent:
                heard = channels[:, index] * (np.arange(4) < cores)[:, None]
                frames.append(receiver.receive(heard, time, index, sender, **more))
        return read_frames(Frames.join(frames), FEATURES)

    def stills(self, name, **faults):
        readings = self.hear(self.channels[name].repeat(FRAMES, 0), **faults)
        spot = np.rint(readings.time * 10).astype(int) // FRAMES
        return [readings[spot == each] for each in range(len(self.xy[name]))]

    def survey(self, labels=LABELS, **faults):
        spots = zip(self.stills("labels", **faults), self.xy["labels"][:labels], strict=False)
        takes = [Recording(f"p{number}", readings, tuple(xy)) for number, (readings, xy) in enumerate(spots)]
        return [*takes, Recording("walk", self.hear(self.channels["walk"], **faults), None)]

    def adapt(self, survey=None, base=None, **options):
        """The result does not depend on which tests ran before."""
        base = base or pretrained()
        torch.manual_seed(0)
        return default.adapt(replace(base, options=base.options | options), survey or self.survey(), 0)

    def fit(self, survey=None, base=None, **options):
        return self._exported(self.adapt(survey, base, **options))

    @cached_property
    def fitted(self):
        return self.adapt()

    @cached_property
    def model(self):
        return self._exported(self.fitted)

    def _exported(self, fitted):
        export_model(fitted.module, fitted.card, self._folder / "model.onnx")
        return load_model(self._folder / "model.onnx")

    def still_fixes(self, model, **faults):
        return [locate_still(model, readings) for readings in self.stills("tests", **faults)]

    def still_rmse(self, model, **faults):
        return rmse(self.still_fixes(model, **faults), self.xy["tests"])

    def tracked(self, localizer=None, **faults):
        """The fixes of the track, and where the device was at each."""
        fixes = follow(localizer or Localizer(self.model), self.hear(self.channels["track"], **faults))
        steps = np.rint([(fix.time - faults.get("start", 0)) * 10 for fix in fixes]).astype(int)
        return fixes, self.xy["track"][steps]
