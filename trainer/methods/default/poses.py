"""Find where a router stands, how it is turned and where its antennas are, from devices at known positions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import torch
from scipy.constants import speed_of_light
from scipy.optimize import minimize

from edge.arrays import Bool, Complex, Float
from edge.csi.cir import LEAD
from edge.csi.subcarriers import CORES
from edge.site import Router, Site
from edge.site.plan import Point3
from trainer.methods.default.arrays import planned_arrays
from trainer.methods.default.channel import SiteParameters
from trainer.methods.default.fusion import Queries
from trainer.methods.default.keys import Cores, Likelihood
from trainer.methods.default.learning import Observations, learn
from trainer.methods.default.maps import Means
from trainer.methods.default.offsets import FIRST_COHERENCE, best_offsets
from trainer.methods.default.paths import TracedPaths, links, make_twins, trace_paths
from trainer.methods.default.places import Places
from trainer.twin import antenna_offsets

YAWS = np.arange(0.0, 360.0, 4.0)
TURNS_DEGREES, TRIAL_STEPS = (0, -10, 10, -20, 20), 30  # Tried about a promising yaw; and the steps of each trial.
REACH_M = 0.14  # How far an antenna is looked for from the first.
LEAST_FOR_ANTENNAS = 60  # Sightings.
# What a change to the plan must gain, in nats of the phases' tempered likelihood. In all, that is the prior's odds
# against a turn or against a move, with the number of poses to choose from. It must also be so much for each sighting.
TURN_NATS, MOVE_NATS, SIGHTING_NATS = 7.0, 13.0, 0.1
OTHER_LAYOUT = 2.0  # Another layout must gain this many times as much, since tilted antennas can pass for one.
LEAST_MOVE_M = 0.6  # The antennas' own errors can pass for a smaller one, and are learned anyway.
PROMISING = 0.04  # The gain in the first path's coherence that makes a pose worth tracing.


@dataclass(frozen=True)
class Sightings:
    """One router's view of devices whose positions are about known."""

    xy: Float  # [sighting, 2]
    taps: Complex  # [sighting, core, tap]
    heard: Queries  # The same, as queries of a lone router.
    cores: Bool  # [core]: those whose antennas' places the plan gives.
    width: int
    likelihood: Likelihood


def better_pose(site: Site, seen: Sightings, places: Float, seed: int) -> tuple[float, Router] | None:
    """For a floor's only router: a pose that explains the sightings clearly better, if any, after the nats it gains.

    `places` [place, 3] are where its power suggests that it is.
    """

    @cache
    def traced(position: Point3) -> TracedPaths:
        twins = make_twins(replace(site, routers=(replace(router, position=position),)), 1, seed)
        return trace_paths(twins, 0, Places.at(seen.xy))

    (router,) = site.routers
    candidates = list(_FirstPath(site, seen).promising(router, places))
    stated = router.position is not None and router.yaw is not None
    planned = _Trial(site, router, traced(router.position), seen).gain if stated and candidates else -np.inf
    found = [router] if stated else []
    for candidate in candidates:
        # The first path alone hardly tells a turn from a phase offset or a shorter row; the later paths do.
        turned = (replace(candidate, yaw=((candidate.yaw or 0) + turn) % 360) for turn in TURNS_DEGREES)
        trials = [_Trial(site, each, traced(each.position), seen) for each in turned]
        least = planned * (1 if candidate.antennas == router.antennas else OTHER_LAYOUT) + TURN_NATS
        if max(trial.gain for trial in trials) > least:
            found += [max(trials, key=lambda trial: trial.learned).router]
    if found in ([], [router]):
        return None
    gains = [_Trial(site, each, traced(each.position), seen).learned for each in found]
    best = 0
    for index, candidate in enumerate(found):
        nats = TURN_NATS if replace(candidate, yaw=found[best].yaw) == found[best] else MOVE_NATS
        if gains[index] > gains[best] + max(nats, SIGHTING_NATS * len(seen.xy)):
            best = index
    return None if found[best] is router else (gains[best] - gains[0], found[best])


class _Trial:
    """One pose, and the nats that the phases of all the slots `gain` under it, at the best offsets."""

    def __init__(self, site: Site, router: Router, traced: TracedPaths, seen: Sightings) -> None:
        self.router, self._seen = router, seen
        self._site_parameters = SiteParameters(planned_arrays(replace(site, routers=(router,))))
        self._links = links([traced], seen.width, site.centre_hz)
        self._cores = Cores(seen.heard.cores.amax(1), torch.tensor(seen.cores)[None] * FIRST_COHERENCE**0.5)
        self.gain = self._search()

    @cached_property
    def learned(self) -> float:
        """The gain once the antennas are fitted too, without which their own errors would favour a wrong pose."""
        heard, ones = self._seen.heard, torch.ones(1, len(self._seen.xy))
        heard, places = heard._replace(known=0 * heard.known), torch.arange(len(ones[0]))[:, None]
        observations = Observations(heard, places, ones[0], self._links, self._cores, Means(ones, ones, ones))
        learn(self._seen.likelihood, self._site_parameters, observations, TRIAL_STEPS)
        return self._search() - float(self._site_parameters.penalty())

    def _search(self) -> float:
        seen, cores = self._seen, self._cores
        phased, blind = (
            seen.likelihood.keys(self._links, self._site_parameters, each, True) for each in (cores, cores.blind())
        )
        offsets, gains = best_offsets(seen.heard, phased, blind, cores.phased > 0, torch.ones(len(seen.xy)))
        self._site_parameters.arrays.offsets += offsets
        return float(gains)


def steering(router: Router, arrival: Float, centre_hz: float) -> Complex:
    """Each core's phase [..., core] for waves that come from `arrival` [..., 3]. Cores without an antenna get none."""
    offsets = np.zeros((CORES, 3), np.float32)
    known = antenna_offsets(router)[:CORES]
    offsets[: len(known)] = known
    phase = arrival @ (offsets.T * np.float32(2 * np.pi * centre_hz / speed_of_light))
    return np.cos(phase) + 1j * np.sin(phase)


class _FirstPath:
    """A quick judge of poses: how steady the first path's phases are, once the line of sight is taken out."""

    def __init__(self, site: Site, seen: Sightings) -> None:
        self._site = site
        self._devices = np.column_stack([seen.xy, np.full(len(seen.xy), site.device_height)])
        first = seen.taps[..., LEAD]
        self._phases = (np.exp(1j * np.angle(first)) * seen.cores).astype(np.complex64)
        self._pairs = seen.cores.sum() * (seen.cores.sum() - 1)

    def coherence(self, router: Router) -> float:
        return float(self._coherences(router, np.array(router.position)))

    def turned(self, router: Router) -> Router:
        return max((replace(router, yaw=float(yaw)) for yaw in YAWS), key=self.coherence)

    def promising(self, router: Router, places: Float) -> Iterator[Router]:
        """The router turned, moved, and with other antennas, where each beats all the lesser changes."""
        best = router
        score = self.coherence(router) if router.position and router.yaw is not None else -np.inf
        changes: list[tuple[Callable[[Router], Router], int]] = [(self.turned, 1)] if router.position else []
        changes.append((partial(self.placed, places=places), 1))
        if len(self._phases) >= LEAST_FOR_ANTENNAS:
            changes.append((self.with_antennas, 2))
        for change, margin in changes:
            changed = change(best)
            if self.coherence(changed) > score + margin * PROMISING:
                best, score = changed, self.coherence(changed)
                yield best

    def placed(self, router: Router, places: Float) -> Router:
        yaws, height = YAWS[::3], (router.position or places[0])[2]
        table = np.array([self._coherences(replace(router, yaw=yaw), places) for yaw in yaws])

        def pose(values: Float) -> Router:
            x, y = np.clip(values[:2], np.min(self._site.outline, 0) + 0.1, np.max(self._site.outline, 0) - 0.1)
            return replace(router, position=(float(x), float(y), float(height)), yaw=float(np.degrees(values[2]) % 360))

        def polished(start: Float) -> Router:
            options = {"initial_simplex": start + np.vstack([np.zeros(3), np.diag([0.3, 0.3, 0.1])]), "maxfev": 80}
            return pose(minimize(lambda x: -self.coherence(pose(x)), start, method="Nelder-Mead", options=options).x)

        turn, place = np.unravel_index(np.argsort(-table, axis=None)[:4], table.shape)
        starts = np.column_stack([places[place, :2], np.radians(yaws[turn])])
        if router.position:
            starts = np.vstack([starts, [*router.position[:2], np.radians(router.yaw or 0)]])
        best = max(map(polished, starts), key=self.coherence)
        near = router.position and math.dist(router.position, best.position or ()) < LEAST_MOVE_M
        return router if near else best

    def with_antennas(self, router: Router) -> Router:
        """Each antenna where a matched filter finds it, at the height that the plan gives it."""
        ahead = np.radians(router.yaw or 0)
        arrival = self._arrival(np.array(router.position))
        level = arrival[:, :2] @ np.array([[np.cos(ahead), -np.sin(ahead)], [np.sin(ahead), np.cos(ahead)]])
        left = self._phases * steering(router, arrival, self._site.centre_hz).conj()
        line = np.arange(-2 * REACH_M, 2 * REACH_M, 0.005)
        shifts = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2)
        forward, aside = np.exp(-2j * np.pi * self._site.centre_hz / speed_of_light * level.T[..., None] * line)
        antennas = np.zeros((CORES, 3))
        planned = antenna_offsets(replace(router, yaw=0.0))[:CORES]
        antennas[: len(planned)] = planned
        for core in np.flatnonzero(self._phases[0])[1:]:
            image = abs((aside.T * (left[:, core] * left[:, 0].conj())) @ forward).ravel() / len(left)
            antennas[core, :2] += shifts[np.argmax(image - np.linalg.norm(shifts, axis=1) * PROMISING / REACH_M)]
        return replace(router, antennas=tuple((x, y, z) for x, y, z in antennas.round(3).tolist()))

    def _arrival(self, positions: Float) -> Float:
        away = (self._devices - positions[..., None, :]).astype(np.float32)
        return away / np.linalg.norm(away, axis=-1, keepdims=True).clip(1e-3)

    def _coherences(self, router: Router, positions: Float) -> Float:
        left = self._phases * steering(router, self._arrival(positions), self._site.centre_hz).conj()
        sums = abs(left.swapaxes(-1, -2) @ left.conj())
        return (sums.sum((-2, -1)) - np.einsum("...aa", sums)) / (self._pairs * len(self._phases))
