"""Tests of whether the site has changed between what is known of it and one more visit.

Each fits two models, one to half of the visit alone and one to that half with all the earlier samples, and tries both
on the other half. More samples are better unless they are of another site, so the first wins only after a change.
"""

import copy
import logging
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from edge.arrays import Bool, Int
from edge.locate.model.records import ChangeRecord
from edge.text import listed
from trainer.methods.default.calibration.em import of_router, with_maps
from trainer.methods.default.calibration.founding import thinned
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.calibration.offsets import AROUND, phase_gains, trials
from trainer.methods.default.calibration.samples import Samples
from trainer.methods.default.model.learning import learn

log = logging.getLogger(__name__)

BLOCK = 30  # Successive samples that go to one half. Neighbours share their errors.
STEPS = 40  # Of Adam, for each of the two models.
# What the visit's own model must gain, in nats: for each sample of the other half, and in all.
ANTENNA_NATS, BUILDING_NATS, LEAST_NATS = 0.45, 0.25, 20.0
TURNS_DEGREES, FINER_DEGREES = range(-180, 180, 10), range(-6, 7, 3)
LEAST_TURN_DEGREES, TURN_NATS = 10, 7.0  # A smaller turn is left to gradients. Another yaw must gain so much.
TURN_SAMPLES, TURN_DRAWS = 150, 3

REBOOT, TURNED, MOVED, ANTENNAS, BUILDING = "reboot", "turned", "moved", "antennas", "building"
_OLD_TAKES = "older takes no longer teach"


class Change(NamedTuple):
    time: float  # Of the first sample after it.
    kind: str
    routers: tuple[str, ...] = ()
    how: str = ""

    def to_json(self) -> ChangeRecord:
        return {"time": float(self.time), "kind": self.kind, "routers": list(self.routers), "text": self.text}

    @property
    def text(self) -> str:
        who = f"router{'s' * (len(self.routers) > 1)} {listed(self.routers)}"
        what = {
            REBOOT: f"the phases of {who} changed, as at a reboot; the model has the newest",
            TURNED: f"{who} was turned by about {self.how}; {_OLD_TAKES} its antennas",
            MOVED: f"{who} was moved to about {self.how}; {_OLD_TAKES} anything of it",
            ANTENNAS: f"the antennas of {who}, or things close to them, changed; {_OLD_TAKES} them",
            BUILDING: "the rooms changed, as when furniture is moved; older takes now count for little",
        }[self.kind]
        try:
            date = time.strftime("%Y-%m-%d %H:%M", time.localtime(self.time))
        except (OverflowError, OSError, ValueError):
            date = f"the time {self.time:.0f}"
        return f"Before {date}, {what}."


def changed_antennas(past: Samples, visit: Knowledge) -> Bool:
    """[router]"""
    fitted, tried = _halves(past, visit)
    likelihood, observations, rows = visit.given.likelihood, tried.observations(), torch.arange(len(tried.samples))
    nats = []
    for each in fitted:
        parameters = learn(likelihood, visit.parameters, each.observations(), STEPS)
        # Only the antennas may differ.
        parameters.load_state_dict(
            {key: value for key, value in visit.parameters.state_dict().items() if "." not in key}, False
        )
        draws = observations.places[:, :TURN_DRAWS].T
        nats.append(torch.stack([observations.log_likelihoods(likelihood, parameters, rows, at)[0] for at in draws]))
    counts = observations.queries.has_taps() * observations.counts
    gain, total = ((nats[0] - nats[1]).mean(0) * counts).sum(1).numpy(), counts.sum(1).numpy()
    log.debug("the visit's own antennas gain %s nats a sample, of %s", (gain / total.clip(1)).round(2), total.round())
    return visit.coherent & (gain > np.maximum(ANTENNA_NATS * total, LEAST_NATS))


def changed_building(past: Samples, visit: Knowledge) -> bool:
    """By the maps of power."""
    fitted, tried = _halves(past, visit)
    samples, counts, squares = tried.samples, tried.counts(), []
    for each in fitted:
        error = samples.unshadowed_dbm - with_maps(each).maps[0].mean[:, samples.draws].mean(2).T
        squares.append(np.nansum(np.square(error), 1) @ counts)
    gain = (squares[1] - squares[0]) / visit.maps[0].noise / 2
    log.debug("the visit's own maps gain %.2f nats a sample", gain / max(counts.sum(), 1))
    return bool(gain > max(BUILDING_NATS * counts.sum(), LEAST_NATS))


def _halves(past: Samples, visit: Knowledge) -> tuple[list[Knowledge], Knowledge]:
    """Half of the visit, alone and with the past; and the other half."""
    samples = visit.samples
    first = np.cumsum(np.where(samples.walking, 1 / BLOCK, 1)).astype(int) % 2 == 0
    fitted = samples[first], Samples.join([past, samples[first]])
    return [replace(visit, samples=each) for each in fitted], replace(visit, samples=samples[~first])


def turned(visit: Knowledge, router: int, draws: Int) -> Knowledge | None:
    """With another yaw and new offsets for a router, if that clearly suits samples at the cells `draws` better."""
    samples, likelihood, cores = visit.samples, visit.given.likelihood, of_router(visit.cores, router)
    rows = thinned(samples, np.arange(len(samples)), TURN_SAMPLES)
    links = of_router(visit.links, router).at(torch.from_numpy(draws[rows, :TURN_DRAWS]).flatten())
    queries, counts = of_router(visit.queries.at(rows), router), torch.from_numpy(visit.array_counts()[rows])
    tried, alone, surveyed = (
        trials(cores.coherence[0] > 0, AROUND),
        visit.parameters.of_router(router),
        not samples.everyday.any(),
    )
    yaw, results = alone.arrays.yaws.clone(), {}

    def gain(degrees: int) -> float:
        alone.arrays.yaws = yaw + np.radians(degrees)
        coherent, noncoherent = (likelihood.keys(links, alone, each, surveyed) for each in (cores, cores.noncoherent()))
        results[degrees] = (counts @ phase_gains(queries, coherent, noncoherent, 0, tried)).max(0)
        return float(results[degrees].values)

    coarse = max(TURNS_DEGREES, key=gain)
    best = max((coarse + step for step in FINER_DEGREES), key=gain)
    log.debug("a turn of %d degrees gains %.0f nats, and none %.0f", best, results[best].values, results[0].values)
    if abs(best) < LEAST_TURN_DEGREES or gain(best) < max(gain(0), 0) + TURN_NATS:
        return None
    parameters, pose = copy.deepcopy(visit.parameters), visit.radio_map.site.routers[router]
    parameters.arrays.yaws[router] += np.radians(best)
    parameters.arrays.offsets[router] += tried[results[best].indices]
    pose = replace(pose, yaw=((pose.yaw or 0) + best) % 360)
    return replace(visit, parameters=parameters, radio_map=visit.radio_map.with_router(router, pose, visit.given.seed))
