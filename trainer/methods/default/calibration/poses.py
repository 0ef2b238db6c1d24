"""Find where one router stands, which way it faces and where its antennas are, from devices at known positions.

Beamforming on the first path proposes poses. The whole channel model then judges them by their likelihood ratio.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import torch

from edge.arrays import Bool, Complex, Float
from edge.site import Router, Site
from edge.site.plan import Point3
from trainer.methods.default.calibration.beamforming import Beamformer
from trainer.methods.default.calibration.offsets import FIRST_COHERENCE, best_offsets
from trainer.methods.default.model.arrays import planned_arrays
from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.learning import Observations, learn
from trainer.methods.default.model.level_maps import LevelMoments
from trainer.methods.default.model.likelihood import Cores, Likelihood
from trainer.methods.default.model.paths import Links, TracedPaths, make_twins, trace_paths
from trainer.methods.default.model.places import Places
from trainer.methods.default.model.queries import Queries

# Tried about a proposed yaw. The first path alone hardly tells a rotation from a phase offset or a shorter array.
YAW_CHANGES_DEGREES = (0, -10, 10, -20, 20)
ADAM_STEPS = 30  # That fit the antennas under one pose.
# What a change to the plan must gain, in nats of the phases' tempered likelihood. These are the prior's odds against
# another yaw and against another position, with the number of poses to choose from.
YAW_NATS, MOVE_NATS = 7.0, 13.0
NATS_A_REFERENCE = 0.1  # It must also gain so much for each reference point, since the model's own errors add up.
MISSING_NATS_A_REFERENCE = 0.2  # For a missing position, since the best of so many wrong ones gains about half of it.
OTHER_LAYOUT = 2.0  # Another layout must gain this many times as much, since tilted antennas can pass for one.


@dataclass(frozen=True)
class ReferencePoints:
    """What one router heard from devices whose positions are about known."""

    xy: Float  # [point, 2]
    taps: Complex  # [point, core, tap]
    queries: Queries  # The same, as those of a lone router.
    cores: Bool  # [core]: those whose antennas' places the plan gives.
    width: int  # MHz
    likelihood: Likelihood


def better_pose(
    site: Site, references: ReferencePoints, positions: Float, seed: int, missing_nats: float = MOVE_NATS
) -> tuple[float, Router] | None:
    """For a floor's only router: the nats gained by a pose that fits clearly better, and that pose, if there is one.

    `positions` [position, 3] are where its power suggests that it is. A missing one must gain `missing_nats`.
    """
    (router,) = site.routers

    @cache
    def traced(position: Point3) -> TracedPaths:
        twins = make_twins(replace(site, routers=(replace(router, position=position),)), 1, seed)
        return trace_paths(twins, 0, Places.at(references.xy))

    def trial(pose: Router) -> _Trial:
        return _Trial(site, pose, traced(pose.position), references)

    beamformer = Beamformer(site, references.xy, references.taps, references.cores)
    proposals = list(beamformer.proposals(router, positions))
    stated = router.position is not None and router.yaw is not None
    planned_gain = trial(router).gain if stated and proposals else -np.inf
    finalists = [router] if stated else []
    for proposal in proposals:
        trials = [trial(replace(proposal, yaw=((proposal.yaw or 0) + step) % 360)) for step in YAW_CHANGES_DEGREES]
        least = planned_gain * (1 if proposal.antennas == router.antennas else OTHER_LAYOUT) + YAW_NATS
        if max(each.gain for each in trials) > least:
            # Fitting is slow, and a missing position is searched for again at the next review.
            finalists.append(max(trials, key=lambda each: each.fitted_gain if router.position else each.gain).router)
    if finalists in ([], [router]):
        return None

    # The finalists come in order of how much they change, and each must clearly beat the best of the lesser changes.
    gains, best = [trial(each).fitted_gain for each in finalists], 0
    least_nats = NATS_A_REFERENCE * len(references.xy)
    for index, pose in enumerate(finalists):
        nats = YAW_NATS if replace(pose, yaw=finalists[best].yaw) == finalists[best] else MOVE_NATS
        if gains[index] > gains[best] + max(nats, least_nats):
            best = index
    # Some position is always the best, so a missing one is filled in only if it clearly beats using no phases.
    if router.position is None and gains[best] < max(missing_nats, MISSING_NATS_A_REFERENCE * len(references.xy)):
        return None
    return None if finalists[best] is router else (gains[best] - gains[0], finalists[best])


class _Trial:
    """One pose, and the nats that the phases `gain` under it at the best offsets, over using no phases."""

    def __init__(self, site: Site, router: Router, traced: TracedPaths, references: ReferencePoints) -> None:
        self.router, self._references = router, references
        self._site_parameters = SiteParameters(planned_arrays(replace(site, routers=(router,))))
        self._links = Links.of([traced], references.width, site.centre_hz)
        self._cores = Cores(references.queries.cores.amax(1), torch.tensor(references.cores)[None] * FIRST_COHERENCE)
        self.gain = self._search_offsets()

    @cached_property
    def fitted_gain(self) -> float:
        """The gain once the antennas are fitted too, without which their own errors would favour a wrong pose."""
        queries, ones = self._references.queries, torch.ones(1, len(self._references.xy))
        queries, places = queries._replace(has_power=0 * queries.has_power), torch.arange(len(ones[0]))[:, None]
        observations = Observations(queries, places, ones[0], self._links, self._cores, LevelMoments(ones, ones, ones))
        self._site_parameters = learn(self._references.likelihood, self._site_parameters, observations, ADAM_STEPS)
        return self._search_offsets() - float(self._site_parameters.penalty())

    def _search_offsets(self) -> float:
        references, cores = self._references, self._cores
        coherent, noncoherent = (
            references.likelihood.keys(self._links, self._site_parameters, each, surveyed=True)
            for each in (cores, cores.noncoherent())
        )
        counts = torch.ones(len(references.xy))
        offsets, gains = best_offsets(references.queries, coherent, noncoherent, cores.coherence > 0, counts)
        self._site_parameters.arrays.offsets += offsets
        return float(gains)
