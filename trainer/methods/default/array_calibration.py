"""Calibrate the twin to a survey of CSI: the routers' antennas and poses, besides the maps.

The likelihood has many local optima, as antennas 1.6 wavelengths apart make bearings ambiguous. So it is approached
in stages. Powers and delay profiles locate the survey roughly. A search finds the outer antennas' phases, which
locate it better, and a second search finds the inner antenna. Only then do gradients refine everything.
"""

import copy
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool, Float, Int
from edge.csi.antennas import INNER_CORE, OLD_STARTER_ANTENNAS
from edge.csi.clean import power
from edge.csi.fingerprints import Fingerprints
from edge.csi.subcarriers import CORES
from edge.locate.calibration import KNOWN, UNKNOWN, USELESS, Calibration
from trainer.methods.default.arrays import planned_arrays
from trainer.methods.default.calibration import LEVEL_WEIGHT, Calibrator
from trainer.methods.default.channel import SiteParameters
from trainer.methods.default.fusion import Queries, queries
from trainer.methods.default.keys import Cores, Likelihood
from trainer.methods.default.learning import Observations, learn
from trainer.methods.default.offsets import FIRST_COHERENCE, best_offsets, inner_place
from trainer.methods.default.paths import Links
from trainer.methods.default.poses import Sightings, better_pose
from trainer.methods.default.power import whereabouts
from trainer.methods.default.radio_map import RadioMap
from trainer.methods.default.samples import Samples

log = logging.getLogger(__name__)

BLIND_ROUNDS, ROUNDS, STEPS = 2, 4, 60
ANNEALING = 1.3  # The factor by which each round raises the coherence that is expected, from the first to the whole.
HALF_COHERENCE = 3.0  # After n fingerprints the offsets' errors leave n / (n + this) of each core's coherence.
LONE_WORTH = 0.03  # Of an unlabelled take that is no part of a walk, to the antennas; see `worth`.
SHORTEST_WALK = 20  # Fingerprints that differ. A device that lies still gives a few too.
DRAWS = 16  # Of cells, from each sample's posterior.
SEARCHED = 200  # The most samples that a search uses.
FOLDS, LABELS_MATTER = 4, 0.25  # Labels that are more than this share of a survey are validated in folds.
POSE_REVIEWS, LEAST_SIGHTINGS, SIGHTED_WITHIN_M, LIKELY_PLACES = 2, 4, 1.2, 300
ANCHORS = (2, 12)  # Routers with a position, or else labels. With fewer, any pose would confirm itself.


class ArrayCalibrator(Calibrator):
    def __init__(
        self, radio_map: RadioMap, samples: Samples, likelihood: Likelihood, options: dict[str, Any], seed: int
    ) -> None:
        super().__init__(radio_map, samples, "csi", options["unlabelled"])
        self.likelihood, self._options, self._seed, self._plan = likelihood, options, seed, radio_map
        # With nothing to tie a walk down, real antennas that the plan does not state are learned wrongly.
        learnable = len(self.judges) > 0 or all(router.antennas for router in radio_map.site.routers)
        self.seeks_phases = options["taps"] and options["phases"] and learnable
        self._equalised = _equalised(samples.fingerprints, radio_map)
        self._restart()

    def run(self) -> None:
        for _ in range(BLIND_ROUNDS):
            self.improve()
        if self.seeks_phases:
            self._choose_layout()
        self._learn_antennas()
        for _ in range(POSE_REVIEWS * self.seeks_phases):
            if not self._review_poses():
                break
            self._learn_antennas()
        self._conclude()

    def scores(self) -> Tensor:
        keys = self.likelihood.keys(self._links(), self.site_parameters, self.cores, surveyed=True)
        taps, levels = self.likelihood.scores(self.heard, keys, self.maps[0].tensors().at(self.radio_map.cells))
        return taps + LEVEL_WEIGHT * levels

    def left_out(self, rows: Int) -> tuple[Tensor, Tensor]:
        """Beside a walk, one label hardly changes the antennas, so only the maps need to forget it."""
        folds = FOLDS if self.trusted.sum() > LABELS_MATTER * self.worth().sum() else 1
        scores = torch.zeros(2, len(rows), len(self.radio_map.grid))
        for fold in range(min(folds, len(rows))):
            fitted = self._refitted(rows[fold::folds]) if folds > 1 else self
            keys = self.likelihood.keys(self._links(), fitted.site_parameters, fitted.cores, surveyed=False)
            for place, row in list(enumerate(rows))[fold::folds]:
                power = self.maps[0].without(self.cell[row], self.samples.levels[row, :, 0]).tensors()
                power = power.at(self.radio_map.cells)
                scores[:, place] = torch.cat(self.likelihood.scores(self.heard.at([row]), keys, power))
        return scores[0], scores[1]

    def distrust(self, rows: list[int]) -> None:
        super().distrust(rows)
        self._refine()

    def _links(self) -> Links:
        return self.radio_map.links(self.calibration.width).at(self.radio_map.cells)

    def _restart(self) -> None:
        """Forget the antennas. The twin knows nothing of the taps of a router without a position."""
        used = self.radio_map.placed & self._options["taps"]
        self.calibration = replace(self._equalised, gains=self._equalised.gains * used[:, None])
        self.site_parameters = SiteParameters(planned_arrays(self.radio_map.site))
        present = torch.tensor(self.calibration.gains != 0)
        self.cores = Cores(present, torch.zeros(present.shape))
        self.heard = queries_of(self.samples.fingerprints, self.calibration)

    def _refitted(self, ignored: Int) -> "ArrayCalibrator":
        """A quick calibration of the antennas without some labels. It keeps the poses and the inner antenna's place."""
        other = copy.copy(self)
        other._ignored = np.isin(np.arange(len(self.cell)), ignored)
        other._restart()
        other.site_parameters.arrays.places[:] = self.site_parameters.arrays.places
        other._search(self.cores.phased > 0)
        other.cores = Cores(self.cores.present, self.cores.phased * (other.cores.phased > 0))
        learn(self.likelihood, other.site_parameters, other._observations(), STEPS)
        return other

    def worth(self) -> Float:
        """Lone takes could all be turned alike about a router, and would be, until they filled the floor evenly."""
        take = np.isinf(self.samples.gap_s).cumsum()
        walking = np.bincount(take)[take] >= SHORTEST_WALK
        return self.counts() * np.where(self.trusted | walking, 1, LONE_WORTH).astype(np.float32)

    def _observations(self) -> Observations:
        total = torch.from_numpy(self.posterior).cumsum(1)
        places = torch.searchsorted(total, torch.rand(len(total), DRAWS) * total[:, -1:]).clamp_max(total.shape[1] - 1)
        links, counts = self._links(), torch.from_numpy(self.worth())
        return Observations(self.heard, places, counts, links, self.cores, self.maps[0].tensors())

    def _refine(self) -> None:
        observations = self._observations()
        surest = max(observations.total / (observations.total + HALF_COHERENCE), FIRST_COHERENCE**0.5)
        self.cores = Cores(self.cores.present, (self.cores.phased * ANNEALING**0.5).clamp_max(surest))
        learn(self.likelihood, self.site_parameters, replace(observations, cores=self.cores), STEPS)
        self.improve()

    def _outer(self) -> Tensor:
        return self.cores.present & (self.site_parameters.arrays.inner == 0)

    def _learn_antennas(self) -> None:
        if self.seeks_phases:
            self._search(self._outer())
            self.improve()
            self._refine()
            self._find_inner()
        for _ in range(ROUNDS):
            self._refine()

    def _find_inner(self) -> None:
        """Place the inner antenna, and give every router's phases a new hearing now that the places are surer."""
        observations, arrays = self._observations(), self.site_parameters.arrays
        inner = self.cores.present & (arrays.inner > 0)
        if (inner & (self.cores.phased > 0).any(1, keepdim=True)).any():
            links = observations.links.at(observations.places[:, 0])
            place = inner_place(observations.heard, links, arrays, self.cores.phased > 0, observations.counts)
            arrays.places[inner], arrays.shared_move[INNER_CORE] = torch.tensor(place).float(), 0
        self._search(self.cores.present)

    def _search(self, cores: Tensor) -> float:
        """Find the offsets of these cores [router, core], and use those that help. Gives the nats gained."""
        observations, cores = self._observations(), cores & torch.tensor(self.radio_map.posed)[:, None]
        rows = torch.tensor(self._spread(np.arange(len(self.cell))))
        draws = observations.places[rows, : 1 if self.trusted.all() else DRAWS]
        places, again = draws.flatten().unique(return_inverse=True)
        tried = Cores(self.cores.present, cores * FIRST_COHERENCE**0.5)
        phased, blind = (
            self.likelihood.keys(observations.links.at(places), self.site_parameters, each, surveyed=True).at(again)
            for each in (tried, tried.blind())
        )
        offsets, gains = best_offsets(self.heard.at(rows), phased, blind, cores, observations.counts[rows])
        log.debug("phases gain %s nats", gains.numpy().round())
        self.site_parameters.arrays.offsets += offsets
        self.cores = Cores(self.cores.present, tried.phased * (gains > 0)[:, None])
        return float(gains.clamp_min(0).sum())

    def _spread(self, rows: Int) -> Int:
        """Few enough of these samples to search with: the labelled ones, and others from all along the walks."""
        return np.union1d(rows[self.trusted[rows]][:SEARCHED], rows[:: -(-len(rows) // SEARCHED)])

    def _choose_layout(self) -> None:
        """Where the plan has the old starter file's antennas, try the stock ones too."""
        stated, site = self.radio_map, self.radio_map.site
        routers = [replace(r, antennas=None) if r.antennas == OLD_STARTER_ANTENNAS else r for r in site.routers]
        if tuple(routers) != site.routers:
            gains = []
            layouts = stated, replace(stated, site=replace(site, routers=tuple(routers)))
            for self.radio_map in layouts:
                self._restart()
                gains.append(self._search(self._outer()))
            self.radio_map = layouts[gains[1] >= gains[0]]
            self._restart()

    def _review_poses(self) -> bool:
        """Look for better poses, and start again with those that are found. Says whether any were."""
        anchored = self._plan.placed.sum() >= ANCHORS[0] or self.trusted.sum() + len(self._anchors) >= ANCHORS[1]
        outer = (self._equalised.gains != 0) & (self.site_parameters.arrays.inner == 0).numpy()
        wanted = np.flatnonzero((self._plan.placed | anchored) & (outer.sum(1) > 1) & self._options["poses"]).tolist()
        before, heard, found = self.radio_map, queries_of(self.samples.fingerprints, self._equalised), {}
        for index, posterior in zip(wanted, self._posteriors_without(wanted), strict=True):
            rows, xy = self._sighted(index, posterior, heard.cores[index].any(1).numpy())
            if len(rows) < LEAST_SIGHTINGS:
                continue
            taps, own = self.samples.fingerprints.taps[rows, index], _of_router(heard.at(rows), index)
            seen = Sightings(xy, taps, own, outer[index], self.calibration.width, self.likelihood)
            places, chance = whereabouts(before, index, self.tally[:, index])
            router = before.site.routers[index]
            storey = before.site.storey(before.site.floor_index(router.floor))
            alone = replace(storey, routers=(replace(router, floor=None),))
            if better := better_pose(alone, seen, places[np.argsort(-chance)[:LIKELY_PLACES]], self._seed):
                found[index] = better[0], replace(better[1], floor=router.floor)
        # A wrong pose also misleads a little about the others, so only the worst of the stated ones is changed.
        worst = max(found.keys() & np.flatnonzero(before.posed).tolist(), key=lambda each: found[each][0], default=None)
        for index, (_, router) in found.items():
            if index == worst or not before.posed[index]:
                self.radio_map = self.radio_map.with_router(index, router, self._seed)
        if found:
            self._restart()
            self._fit_maps()
        return bool(found)

    def _posteriors_without(self, routers: list[int]) -> Iterator[Float]:
        """Where the samples are by the other routers' taps, for each in turn. A wrong pose would confirm itself."""
        keys = self.likelihood.keys(self._links(), self.site_parameters, self.cores, surveyed=True)
        parts = self.heard, keys, self.maps[0].tensors().at(self.radio_map.cells)
        taps, levels = self.likelihood.scores(*parts)
        for router in routers:
            own = self.likelihood.scores(*(_of_router(each, router) for each in parts))[0]
            yield self._smoother.posterior((taps - own + LEVEL_WEIGHT * levels).numpy(), self._anchors)

    def _sighted(self, router: int, posterior: Float, heard: Bool) -> tuple[Int, Float]:
        """Some samples on a router's floor whose places are about known, and those places [sample, 2]."""
        grid, site, labels = self.radio_map.grid, self.radio_map.site, self.samples.labels
        mean, covariance = grid.moments(posterior)
        sure = (np.trace(covariance, axis1=1, axis2=2) < SIGHTED_WITHIN_M**2) & (self.worth() > LONE_WORTH)
        floor = np.where(self.trusted, labels.floor, grid.storey[posterior.argmax(1)])
        rows = np.flatnonzero((self.trusted | sure) & heard & (floor == site.floor_index(site.routers[router].floor)))
        rows = self._spread(rows) if len(rows) else rows
        return rows, np.where(self.trusted[:, None], labels.xy, mean)[rows]

    def _conclude(self) -> None:
        """A place that was found for a router by its phases is given up with them.

        A router that missed the survey keeps its planned antennas, whose offsets the hub learns from traffic.
        """
        phased, gains = (self.cores.phased > 0).any(1).numpy(), self.calibration.gains.copy()
        for index in np.flatnonzero(~phased & self.radio_map.placed & ~self._plan.placed).tolist():
            self.radio_map = self.radio_map.with_router(index, self._plan.site.routers[index], self._seed)
            gains[index] = 0
            self._fit_maps()
        absent = self.radio_map.posed & ~self.samples.fingerprints.heard.any(0) & self.seeks_phases
        self.cores.phased[absent] = FIRST_COHERENCE**0.5
        phases = np.select([phased, absent], [KNOWN, UNKNOWN], USELESS)
        self.calibration = replace(self.calibration, gains=gains, phases=tuple(phases.tolist()))
        self.heard = queries_of(self.samples.fingerprints, self.calibration)


def _of_router(parts: Any, router: int) -> Any:
    """Of a named tuple of tensors [router, ...]."""
    return type(parts)(*(part[router : router + 1] for part in parts))


def queries_of(fingerprints: Fingerprints, calibration: Calibration) -> Queries:
    """Frames of another width, or without one of the router's cores, give only their power."""
    taps = fingerprints.taps * calibration.gains[..., None].astype(np.complex64)
    whole = (taps.any(3) == (calibration.gains != 0)).all(2) & (fingerprints.width == calibration.width)
    parts = torch.view_as_real(torch.from_numpy(taps * whole[..., None, None]))
    return queries(parts, torch.tensor(fingerprints.power_dbm).float(), torch.tensor(fingerprints.width))


def _equalised(fingerprints: Fingerprints, radio_map: RadioMap) -> Calibration:
    """The width and the cores that the survey has, with gains that make the cores equally strong on average."""
    width = int(np.bincount(fingerprints.width[fingerprints.heard]).argmax())
    energy = power(fingerprints.taps).sum(3) * (fingerprints.width == width)[..., None]
    present, heard = (energy > 0).sum(0), energy.any(2).sum(0)[:, None]
    planned = np.arange(CORES) < np.array([[len(router.antennas or range(CORES))] for router in radio_map.site.routers])
    cores = np.where(heard > 0, 2 * present >= present.max(1, keepdims=True), planned)
    level = np.log(np.where(energy > 0, CORES * energy, 1)).sum(0) / (present + 2)
    return Calibration(width, cores * np.exp(-level / 2), (USELESS,) * len(cores))
