"""Calibrate the twin to a survey of CSI: the routers' antenna arrays, besides the maps.

The likelihood has many local optima, as antennas 1.6 wavelengths apart make the angle of arrival ambiguous. So it is
approached in stages. Powers and delay profiles locate the survey roughly. A search finds the outer antennas' phase
offsets, which locate it better, and a second search finds the inner antenna. Only then do gradients refine everything.
"""

import copy
import logging
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Float, Int
from edge.csi.antennas import INNER_CORE, OLD_STARTER_ANTENNAS
from edge.csi.clean import power
from edge.csi.fingerprints import Fingerprints
from edge.csi.subcarriers import CORES
from edge.locate.calibration import KNOWN, UNKNOWN, USELESS, Calibration
from trainer.methods.default.arrays import planned_arrays
from trainer.methods.default.calibration import LEVEL_WEIGHT, Calibrator
from trainer.methods.default.channel import SiteParameters
from trainer.methods.default.learning import Observations, learn
from trainer.methods.default.level_maps import LevelMoments
from trainer.methods.default.likelihood import Cores, Keys, Likelihood
from trainer.methods.default.offsets import FIRST_COHERENCE, best_offsets, inner_place
from trainer.methods.default.paths import Links
from trainer.methods.default.queries import Queries, make_queries
from trainer.methods.default.radio_map import RadioMap
from trainer.methods.default.samples import Samples

log = logging.getLogger(__name__)

NONCOHERENT_ROUNDS, COHERENT_ROUNDS = 2, 4  # Of EM, before the phases are searched for and after.
ADAM_STEPS = 60  # In each of the latter.
ANNEALING = 1.3  # Each round expects this many times the coherence between cores, so that early errors do not set.
HALF_COHERENCE = 3.0  # After n fingerprints the offsets' errors leave n / (n + this) of each core's coherence.
STANDING_COUNT = 0.03  # What an unlabelled take that is no part of a walk is worth; see `array_counts`.
SHORTEST_WALK = 20  # Fingerprints that differ. A device that lies still gives a few too.
DRAWS = 16  # Of cells from each sample's posterior, which stand for all of it.
MAX_SEARCHED = 200  # Samples in a search, which scores each under hundreds of offsets.
FOLDS, LABELS_MATTER = 4, 0.25  # Labels that are more than this share of a survey are validated in so many folds.


class ArrayCalibrator(Calibrator):
    """Also holds the `site_parameters`, and how far the phases of the `cores` are believed.

    `radio_map` follows the poses that are found, and `plan` keeps those that were stated.
    """

    def __init__(
        self, radio_map: RadioMap, samples: Samples, likelihood: Likelihood, options: dict[str, Any], seed: int
    ) -> None:
        super().__init__(radio_map, samples, "csi", options["unlabelled"])
        self.likelihood, self.plan, self.seed, self._uses_taps = likelihood, radio_map, seed, options["taps"]
        # With nothing to tie a walk down, real antennas that the plan does not state are learned wrongly.
        learnable = self.anchors > 0 or all(router.antennas for router in radio_map.site.routers)
        self.seeks_phases = options["taps"] and options["phases"] and learnable
        self.seeks_poses = self.seeks_phases and options["poses"]
        if self.seeks_poses:
            # Without any phases, a furnished site's walk is located too roughly to show a missing yaw. So the
            # routers start as most are mounted, and the review of poses corrects the others.
            self.radio_map = radio_map.facing_inwards(~radio_map.posed & samples.fingerprints.heard.any(0))
        self.equalised = _equalised(samples.fingerprints, radio_map)
        self._restart()

    def start(self) -> None:
        """Locate the survey without phases, and then learn the antennas of the routers as the plan has them."""
        for _ in range(NONCOHERENT_ROUNDS):
            self.em_round()
        if self.seeks_phases:
            self._choose_layout()
        self._learn_antennas()

    def adopt(self, radio_map: RadioMap) -> None:
        """Learn the antennas again, for other poses."""
        self.radio_map = radio_map
        self._restart()
        self._fit_maps()
        self._learn_antennas()

    def conclude(self) -> None:
        """Say whose phases are known. A position that was found for a router by its phases is given up with them.

        A router that missed the survey keeps its planned antennas, whose offsets the hub learns from traffic.
        """
        coherent, gains = (self.cores.coherence > 0).any(1).numpy(), self.calibration.gains.copy()
        for index in np.flatnonzero(~coherent & self.radio_map.placed & ~self.plan.placed).tolist():
            self.radio_map = self.radio_map.with_router(index, self.plan.site.routers[index], self.seed)
            gains[index] = 0
            self._fit_maps()
        absent = self.radio_map.posed & ~self.samples.fingerprints.heard.any(0) & self.seeks_phases
        self.cores.coherence[absent] = FIRST_COHERENCE
        phases = np.select([coherent, absent], [KNOWN, UNKNOWN], USELESS)
        self.calibration = replace(self.calibration, gains=gains, phases=tuple(phases.tolist()))
        self.queries = calibrated_queries(self.samples.fingerprints, self.calibration)

    def attention(self) -> tuple[Queries, Keys, LevelMoments]:
        """The arguments of `Likelihood.scores`, for the survey over the cells."""
        keys = self.likelihood.keys(self._links(), self.site_parameters, self.cores, surveyed=True)
        return self.queries, keys, self.maps[0].moments().at(self.radio_map.cells)

    def scores(self) -> Tensor:
        taps, levels = self.likelihood.scores(*self.attention())
        return taps + LEVEL_WEIGHT * levels

    def left_out(self, rows: Int) -> tuple[Tensor, Tensor]:
        """Beside a walk, one label hardly changes the antennas, so only the maps need to forget it."""
        folds = FOLDS if self.trusted.sum() > LABELS_MATTER * self.array_counts().sum() else 1
        scores = torch.zeros(2, len(rows), len(self.radio_map.grid))
        for fold in range(min(folds, len(rows))):
            fitted = self._refitted(rows[fold::folds]) if folds > 1 else self
            keys = self.likelihood.keys(self._links(), fitted.site_parameters, fitted.cores, surveyed=False)
            for index, row in list(enumerate(rows))[fold::folds]:
                moments = self.maps[0].without(self.cell[row], self.samples.levels[row, :, 0]).moments()
                moments = moments.at(self.radio_map.cells)
                scores[:, index] = torch.cat(self.likelihood.scores(self.queries.at([row]), keys, moments))
        return scores[0], scores[1]

    def distrust(self, rows: list[int]) -> None:
        super().distrust(rows)
        self._refine()

    def array_counts(self) -> Float:
        """How many labels each sample [sample] is worth to the antennas.

        Unlabelled takes made standing count for little. Nothing links them, so they could all be rotated about a
        router, and EM would do so until they filled the floor evenly.
        """
        take = np.isinf(self.samples.gap_s).cumsum()
        walking = np.bincount(take)[take] >= SHORTEST_WALK
        return self.counts() * np.where(self.trusted | walking, 1, STANDING_COUNT).astype(np.float32)

    def thinned(self, rows: Int) -> Int:
        """Few enough of these samples to search with: the labelled ones, and others from all along the walks."""
        return np.union1d(rows[self.trusted[rows]][:MAX_SEARCHED], rows[:: -(-len(rows) // MAX_SEARCHED)])

    def _links(self) -> Links:
        return self.radio_map.links(self.calibration.width).at(self.radio_map.cells)

    def _restart(self) -> None:
        """Forget the antennas. The twin knows nothing of the CIR of a router without a position."""
        used = self.radio_map.placed & self._uses_taps
        self.calibration = replace(self.equalised, gains=self.equalised.gains * used[:, None])
        self.site_parameters = SiteParameters(planned_arrays(self.radio_map.site))
        present = torch.tensor(self.calibration.gains != 0)
        self.cores = Cores(present, torch.zeros(present.shape))
        self.queries = calibrated_queries(self.samples.fingerprints, self.calibration)

    def _refitted(self, ignored: Int) -> "ArrayCalibrator":
        """A quick calibration of the antennas without some labels. It keeps the poses and the inner antenna's place."""
        other = copy.copy(self)
        other._ignored = np.isin(np.arange(len(self.cell)), ignored)
        other._restart()
        other.site_parameters.arrays.places[:] = self.site_parameters.arrays.places
        other._search_offsets(self.cores.coherence > 0)
        other.cores = Cores(self.cores.present, self.cores.coherence * (other.cores.coherence > 0))
        learn(self.likelihood, other.site_parameters, other._observations(), ADAM_STEPS)
        return other

    def _observations(self) -> Observations:
        """The samples, each with cells drawn from its posterior."""
        total = torch.from_numpy(self.posterior).cumsum(1)
        places = torch.searchsorted(total, torch.rand(len(total), DRAWS) * total[:, -1:]).clamp_max(total.shape[1] - 1)
        links, counts = self._links(), torch.from_numpy(self.array_counts())
        return Observations(self.queries, places, counts, links, self.cores, self.maps[0].moments())

    def _learn_antennas(self) -> None:
        if self.seeks_phases:
            self._search_offsets(self._outer_cores())
            self.em_round()
            self._refine()
            self._find_inner_antenna()
        for _ in range(COHERENT_ROUNDS):
            self._refine()

    def _refine(self) -> None:
        """One round of EM that believes the phases a little more, and fits the antennas by gradients."""
        observations = self._observations()
        highest = max(observations.total / (observations.total + HALF_COHERENCE), FIRST_COHERENCE)
        self.cores = Cores(self.cores.present, (self.cores.coherence * ANNEALING**0.5).clamp_max(highest))
        learn(self.likelihood, self.site_parameters, replace(observations, cores=self.cores), ADAM_STEPS)
        self.em_round()

    def _outer_cores(self) -> Tensor:
        """[router, core]: those whose antennas' places the plan gives."""
        return self.cores.present & (self.site_parameters.arrays.inner == 0)

    def _find_inner_antenna(self) -> None:
        """Place it, and search every router's offsets again now that the samples' places are surer."""
        observations, arrays = self._observations(), self.site_parameters.arrays
        inner, coherent = self.cores.present & (arrays.inner > 0), self.cores.coherence > 0
        if (inner & coherent.any(1, keepdim=True)).any():
            links = observations.links.at(observations.places[:, 0])
            place = inner_place(observations.queries, links, arrays, coherent, observations.counts)
            arrays.places[inner], arrays.shared_move[INNER_CORE] = torch.tensor(place).float(), 0
        self._search_offsets(self.cores.present)

    def _search_offsets(self, cores: Tensor) -> float:
        """Find the offsets of these cores [router, core], and use those that help. Gives the nats gained."""
        observations, cores = self._observations(), cores & torch.tensor(self.radio_map.posed)[:, None]
        rows = torch.tensor(self.thinned(np.arange(len(self.cell))))
        draws = observations.places[rows, : 1 if self.trusted.all() else DRAWS]
        places, inverse = draws.flatten().unique(return_inverse=True)
        tried = Cores(self.cores.present, cores * FIRST_COHERENCE)
        coherent, noncoherent = (
            self.likelihood.keys(observations.links.at(places), self.site_parameters, each, surveyed=True).at(inverse)
            for each in (tried, tried.noncoherent())
        )
        offsets, gains = best_offsets(self.queries.at(rows), coherent, noncoherent, cores, observations.counts[rows])
        log.debug("phases gain %s nats", gains.numpy().round())
        self.site_parameters.arrays.offsets += offsets
        self.cores = Cores(self.cores.present, tried.coherence * (gains > 0)[:, None])
        return float(gains.clamp_min(0).sum())

    def _choose_layout(self) -> None:
        """Where the plan has the old starter file's antennas, take the stock ones if they fit better."""
        stated, site = self.radio_map, self.radio_map.site
        routers = [replace(r, antennas=None) if r.antennas == OLD_STARTER_ANTENNAS else r for r in site.routers]
        if tuple(routers) != site.routers:
            stock, gains = replace(stated, site=replace(site, routers=tuple(routers))), []
            for layout in (stated, stock):
                self.radio_map = layout
                self._restart()
                gains.append(self._search_offsets(self._outer_cores()))
            self.radio_map = stock if gains[1] > gains[0] else stated
            self._restart()


def calibrated_queries(fingerprints: Fingerprints, calibration: Calibration) -> Queries:
    """Frames of another width, or without one of the router's cores, give only their power."""
    taps = fingerprints.taps * calibration.gains[..., None].astype(np.complex64)
    whole = (taps.any(3) == (calibration.gains != 0)).all(2) & (fingerprints.width == calibration.width)
    parts = torch.view_as_real(torch.from_numpy(taps * whole[..., None, None]))
    return make_queries(parts, torch.tensor(fingerprints.power_dbm).float(), torch.tensor(fingerprints.width))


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
