"""Learn a site from nothing but its plan and one survey: the maps, and with CSI the routers' antenna arrays.

The likelihood has many local optima, as antennas 1.6 wavelengths apart make the angle of arrival ambiguous. So it is
approached in stages. Powers locate the survey roughly. A search finds the outer antennas' phase offsets, which locate
it better, and a second search finds the inner antenna. Only then do gradients refine everything.

The CIR has no say until its delay profile has been fitted, and then gains weight round by round. The twin is off in the
same way for every sample, so along a walk that error adds up, and would draw the walk to the few cells that it suits.
"""

import copy
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Int
from edge.csi.antennas import INNER_CORE, OLD_STARTER_ANTENNAS
from edge.csi.clean import power
from edge.csi.fingerprints import Fingerprints
from edge.csi.subcarriers import CORES
from edge.locate.model.calibration import USELESS, Calibration
from trainer.methods.default.calibration.em import at_anchors, em_round, located, with_antennas, with_maps
from trainer.methods.default.calibration.knowledge import Given, Knowledge
from trainer.methods.default.calibration.offsets import FIRST_COHERENCE, best_offsets, inner_place
from trainer.methods.default.calibration.samples import Samples
from trainer.methods.default.model.arrays import planned_arrays
from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.likelihood import Cores
from trainer.methods.default.model.radio_map import RadioMap

log = logging.getLogger(__name__)

LEVEL_ROUNDS = 7  # Of EM, for a signal without phases. Each costs little.
# For CSI, the maps' trust in a walk in each round before the phases are searched for. A wrong route would teach itself.
POWER_TRUST = (0.07, 0.15, 0.3, 0.6, 1.0, 1.0)
# The CIR's weight along a walk in each round: after the first search, after a further one, and after the last.
FIRST_TAPS, FURTHER_TAPS, LAST_TAPS = 0.15, (0.3, 0.45, 0.45), (0.45, 0.6, 0.8, 1.0)
SURE_NATS = 6.0  # If the routers gain less in the first search, on average, a further one is made.
PROFILE_STEPS = 30  # Of Adam, which fit the delay profile first.
MAX_SEARCHED, SEARCHED_DRAWS = 300, 10  # Samples in a search, which scores each under hundreds of offsets.


def found(given: Given, samples: Samples) -> Knowledge:
    """With the routers as the plan has them."""
    plan, options, has_taps = given.plan, given.options, given.signal == "csi"
    # With nothing to tie a walk down, real antennas that the plan does not state are learned wrongly.
    learnable = bool(samples.anchors.any()) or all(router.antennas for router in plan.site.routers)
    seeks_phases = has_taps and options["taps"] and options["phases"] and learnable
    equalised = _equalised(samples, plan) if has_taps else _without_taps(len(plan.site.routers))
    parameters, ones = SiteParameters(planned_arrays(plan.site)), np.ones(equalised.gains.shape, complex)
    known = Knowledge(
        given, samples, plan, (), equalised, parameters, torch.zeros(ones.shape), ones, samples.time.max(), seeks_phases
    )
    known = at_anchors(known)
    if seeks_phases and options["poses"]:
        # Without any phases, a furnished site's walk is located too roughly to show a missing yaw. So the routers
        # start as most are mounted, and the review of poses corrects the others.
        known = restarted(known, plan.facing_inwards(~plan.posed & samples.heard.any(0)))
    for trust in POWER_TRUST if has_taps else [1.0] * LEVEL_ROUNDS:
        known = with_maps(located(known, taps_weight=0), trust)
    if has_taps:
        known = with_learned_antennas(_with_best_layout(known) if seeks_phases else known)
    return known


def restarted(known: Knowledge, radio_map: RadioMap) -> Knowledge:
    """With other poses, and nothing known of the antennas."""
    parameters = SiteParameters(planned_arrays(radio_map.site))
    return replace(known, radio_map=radio_map, parameters=parameters, coherence=0 * known.coherence)


def with_learned_antennas(known: Knowledge) -> Knowledge:
    if known.seeks_phases:
        known = with_antennas(known, PROFILE_STEPS)
        # No stated pose is given up yet: the walk is still located too roughly for weak phases to show their worth.
        least = torch.where(torch.tensor(known.given.plan.placed), -torch.inf, 0)
        known, nats = with_offsets(known, _outer_cores(known), least)
        known = _refined(em_round(known, FIRST_TAPS), [FIRST_TAPS])
        if nats < SURE_NATS * known.radio_map.posed.sum() and known.samples.walking.any():
            known = _refined(with_offsets(_with_inner_antenna(known), known.cores.present, least)[0], FURTHER_TAPS)
        known = with_offsets(_with_inner_antenna(known), known.cores.present)[0]
    return _refined(known, LAST_TAPS)


def _refined(known: Knowledge, taps_weights: Sequence[float]) -> Knowledge:
    for weight in taps_weights:
        known = em_round(with_antennas(known), weight)
    return known


def with_offsets(known: Knowledge, cores: Tensor, least: Tensor | float = 0.0) -> tuple[Knowledge, float]:
    """Search for the offsets of these cores [router, core], and use those that gain over `least` nats.

    Other routers stay as they are. Also gives the nats gained.
    """
    cores = cores & torch.tensor(known.radio_map.posed)[:, None]
    if not cores.any():
        return known, 0.0
    rows, samples, likelihood = (
        thinned(known.samples, np.arange(len(known.samples))),
        known.samples,
        known.given.likelihood,
    )
    draws = torch.from_numpy(samples.draws[rows, : 1 if samples.labelled.all() else SEARCHED_DRAWS])
    places, inverse = draws.flatten().unique(return_inverse=True)
    tried, surveyed = Cores(known.cores.present, cores * FIRST_COHERENCE), not samples.everyday.any()
    coherent, noncoherent = (
        likelihood.keys(known.links.at(places), known.parameters, each, surveyed).at(inverse)
        for each in (tried, tried.noncoherent())
    )
    counts = torch.from_numpy(known.array_counts()[rows])
    offsets, gains = best_offsets(known.queries.at(rows), coherent, noncoherent, cores, counts)
    log.debug("phases gain %s nats", gains.numpy().round())
    parameters = copy.deepcopy(known.parameters)
    parameters.arrays.offsets += offsets
    coherence = torch.where(cores.any(1, keepdim=True), tried.coherence * (gains > least)[:, None], known.coherence)
    return replace(known, parameters=parameters, coherence=coherence), float(gains.clamp_min(0).sum())


def thinned(samples: Samples, rows: Int, most: int = MAX_SEARCHED) -> Int:
    """Few enough of these samples to search with: the labelled ones, and others from all along the walks."""
    return np.union1d(rows[samples.labelled[rows]][:most], rows[:: -(-len(rows) // most)])


def _outer_cores(known: Knowledge) -> Tensor:
    """[router, core]: those whose antennas' places the plan gives."""
    return known.cores.present & (known.parameters.arrays.inner == 0)


def _with_inner_antenna(known: Knowledge) -> Knowledge:
    observations, parameters = known.observations(), copy.deepcopy(known.parameters)
    arrays, coherent = parameters.arrays, known.coherence > 0
    inner = known.cores.present & (arrays.inner > 0)
    if (inner & coherent.any(1, keepdim=True)).any():
        links = observations.links.at(observations.places[:, 0])
        place = inner_place(observations.queries, links, arrays, coherent, observations.counts)
        arrays.places[inner], arrays.shared_move[INNER_CORE] = torch.tensor(place).float(), 0
    return replace(known, parameters=parameters)


def _with_best_layout(known: Knowledge) -> Knowledge:
    """Where the plan has the old starter file's antennas, the stock ones if they fit better."""
    site = known.radio_map.site
    routers = tuple(replace(r, antennas=None) if r.antennas == OLD_STARTER_ANTENNAS else r for r in site.routers)
    if routers == site.routers:
        return known
    stock = restarted(known, replace(known.radio_map, site=replace(site, routers=routers)))
    return max((known, stock), key=lambda each: with_offsets(each, _outer_cores(each))[1])


def _without_taps(routers: int) -> Calibration:
    return Calibration(0, np.zeros((routers, CORES)), (USELESS,) * routers)


def _equalised(fingerprints: Fingerprints, radio_map: RadioMap) -> Calibration:
    """The width and the cores that the survey has, with gains that make the cores equally strong on average.

    A core counts if it was heard half as often as its router's best. Two made-up fingerprints of even power keep a
    short survey from setting extreme gains.
    """
    width = int(np.bincount(fingerprints.width[fingerprints.heard]).argmax())
    energy = power(fingerprints.taps).sum(3) * (fingerprints.width == width)[..., None]
    times_heard, router_heard = (energy > 0).sum(0), energy.any((0, 2))[:, None]
    planned = np.arange(CORES) < np.array([[len(router.antennas or range(CORES))] for router in radio_map.site.routers])
    cores = np.where(router_heard, 2 * times_heard >= times_heard.max(1, keepdims=True), planned)
    log_power = np.log(np.where(energy > 0, CORES * energy, 1)).sum(0) / (times_heard + 2)
    return Calibration(width, cores * np.exp(-log_power / 2), (USELESS,) * len(cores))
