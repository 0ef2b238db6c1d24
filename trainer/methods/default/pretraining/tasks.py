"""Tasks for meta-learning (the paper's steps I and II), each in one lived-in twin.

A task's support set is a survey with the phone in the hand. Its query sets are everyday use, of which it
also has some unlabelled runs. In half of the twins the furniture is moved between the survey and the use.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from edge.arrays import Float, Int
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings
from trainer.methods.default.model.arrays import planned_arrays
from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.delay_bins import WIDTHS
from trainer.methods.default.model.gating import RUN
from trainer.methods.default.model.learning import VISIT_COUNT, Observations
from trainer.methods.default.model.level_maps import residual_basis, sufficient_statistics
from trainer.methods.default.model.likelihood import Cores
from trainer.methods.default.model.power import fit_power
from trainer.methods.default.model.queries import Queries, make_queries
from trainer.methods.default.model.radio_map import RadioMap
from trainer.twin import Carriage, Phones, Twin, carry, instruments, perturb, sense
from trainer.twin.buildings.twins import add_people
from trainer.twin.people.bodies import EVERYDAY as CARRIED
from trainer.twin.world import ON_THE_MOVE

# Positions in a task's survey, in its everyday use, and in its use at each narrower width. Each must be traced.
SURVEYED, EVERYDAY, NARROW = 240, 400, 120
RUNS = 32  # Of a survey, and of everyday use, besides those: a few steps each, for the AGNN's references.
STEP_M, LOCATED_M = 0.2, 0.3  # Between a run's positions, and the error of each as the fit locates it.
WALK_COUNT = 480  # Independent fingerprints in the walk of two minutes that the surveyed positions stand for.

# What is assumed of sites and devices.
LIVES = (1.0, 1.2, 0.8, 0.0, 1.0, 1.3, 0.5, 1.1)  # How lived in the twins are, in turn. Most are, and 0 is tidy.
STRENGTHS = (0.5, 1.2)  # The range of the twins' perturbation: some sites follow their plan better than others.
ONE_ANTENNA_CHANCE = 0.2  # That a device sends from only one.
DEVICE_DB = 3.0  # The standard deviation of devices' strengths about the surveyor's.
SURVEY_M = 0.2  # The error of a position in a survey, along each axis.
SILENT_CHANCE = 0.03  # That a router hears nothing.
NO_RSSI_CHANCE = 0.1  # That the firmware reports no power.


@dataclass(frozen=True)
class QuerySet:
    """Fingerprints of devices that are carried in any way, with frames of one width."""

    width: int  # MHz
    queries: Queries
    place: Tensor  # [window]: where each was, among the radio map's places.
    xy: Float  # [window, 2]: and exactly.


@dataclass(frozen=True)
class Task:
    survey: Observations
    site_parameters: SiteParameters  # To be fitted to the survey.
    query_sets: tuple[QuerySet, ...]  # The site's own width is first.
    runs: tuple[QuerySet, ...] = ()  # Of the survey and of everyday use. Their places are only believed.


def make_task(radio_map: RadioMap, features: FeatureSettings, number: int, rng: Generator, whole: bool = True) -> Task:
    """The survey's calibration is taken to have found the antennas' places and offsets, but not their patterns.

    A task that is not `whole` has only the site's own width, and no runs.
    """
    site, grid, strength, life = radio_map.site, radio_map.grid, rng.uniform(*STRENGTHS), LIVES[number % len(LIVES)]
    twin = later = perturb(site, rng, strength, life)
    if number % 2:
        later = add_people(replace(twin, obstacles=perturb(site, rng, strength, life).obstacles), rng)
    listeners, runs = instruments(twin, "csi", rng, calibrated=True), RUNS * whole

    def heard(twin: Twin, widths: Int, places: int, surveyed: bool) -> tuple[Fingerprints, Int, Int, Float]:
        """At scattered positions and then along the runs: the fingerprints, the true and believed places, and xy."""
        place, xy, heading, take = _positions(radio_map, len(widths), places, runs, rng)
        at, walking = radio_map.places[place], take >= len(widths)
        carriage = np.where(
            walking, rng.choice(ON_THE_MOVE, len(take)), rng.choice(len(Carriage), len(take), p=CARRIED)
        )
        poses = carry(twin, xy, rng, Carriage.HAND if surveyed else carriage[take], heading, take, at.floor, at.climb)
        phones = Phones.draw(len(take), rng)[take * (not surveyed)]  # The survey has one phone.
        antennas = 1 + (rng.random(len(take)) > ONE_ANTENNA_CHANCE)[take]
        widths = np.append(widths, np.full(walking.sum(), site.bandwidth))
        readings = sense(twin, poses, features, rng, phones, listeners, widths, antennas)
        error_m = rng.normal(0, (SURVEY_M if surveyed else LOCATED_M) * min(life, 1), xy.shape)
        believed = grid.cell_at(xy + error_m, at.floor)
        fingerprints = pool(readings, readings.time.astype(int), len(take), len(site.routers), features)
        return fingerprints, place, np.where(believed < 0, place, believed), xy

    def query_set(fingerprints: Fingerprints, place: Int, xy: Float, rows: slice, width: int) -> QuerySet:
        return QuerySet(width, _everyday(fingerprints[rows], width, rng), torch.tensor(place[rows]), xy[rows])

    surveyed, _, cell, at = heard(twin, np.full(SURVEYED, site.bandwidth), len(grid), True)
    widths = [site.bandwidth, *(width for width in WIDTHS if width < site.bandwidth and whole)]
    sizes = [EVERYDAY, NARROW, NARROW][: len(widths)]
    used, place, believed, xy = heard(later, np.repeat(widths, sizes), len(radio_map.places), False)
    parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    query_sets = tuple(query_set(used, place, xy, *each) for each in zip(parts, widths, strict=True))
    walked: tuple[QuerySet, ...] = ()
    if whole:
        along = slice(-runs * RUN, None)
        queries = _queries(surveyed[along], site.bandwidth, surveyed.power_dbm[along])
        of_survey = QuerySet(site.bandwidth, queries, torch.tensor(cell[along]), at[along])
        walked = of_survey, query_set(used, believed, xy, along, site.bandwidth)
    survey = _observations(radio_map, surveyed[:SURVEYED], cell[:SURVEYED])
    return Task(survey, SiteParameters(planned_arrays(twin)), query_sets, walked)


def _positions(
    radio_map: RadioMap, count: int, places: int, runs: int, rng: Generator
) -> tuple[Int, Float, Float, Int]:
    """Some among the first `places`, and then runs indoors: each one's place, xy and heading, and its run's number."""
    grid, take = radio_map.grid, np.append(np.arange(count), count + np.arange(runs).repeat(RUN))
    place = np.append(rng.integers(places, size=count), rng.integers(len(grid), size=runs))[take]
    heading, start = rng.uniform(0, 2 * np.pi, len(take))[take], radio_map.places[place]
    xy = start.xy + rng.uniform(-0.5, 0.5, (len(take), 2))[take] * grid.spacing
    steps = np.append(np.zeros(count), np.tile(np.arange(RUN), runs))
    onward = xy + STEP_M * steps[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    cell = grid.cell_at(onward, start.floor)
    went = (steps > 0) & (cell >= 0)  # A walker who meets the edge of the floor stays at the start.
    return np.where(went, cell, place), np.where(went[:, None], onward, xy), heading, take


def _observations(radio_map: RadioMap, survey: Fingerprints, cell: Int) -> Observations:
    weight = np.zeros((len(cell), len(radio_map.grid)), np.float32)
    weight[np.arange(len(cell)), cell] = VISIT_COUNT / len(cell)
    statistics = sufficient_statistics(weight, survey.power_dbm)
    power = fit_power(radio_map, residual_basis(radio_map.places), statistics).moments()
    width = radio_map.site.bandwidth
    present, counts = torch.tensor(survey.taps.any((0, 3))), torch.full((len(cell),), WALK_COUNT / len(cell))
    queries, places = _queries(survey, width, survey.power_dbm), torch.tensor(cell)[:, None]
    return Observations(queries, places, counts, radio_map.links(width), Cores(present, present), power)


def _everyday(fingerprints: Fingerprints, width: int, rng: Generator) -> Queries:
    """With devices of other strengths, silent routers and missing powers."""
    silent = rng.random(fingerprints.frames.shape) < SILENT_CHANCE
    power_dbm = fingerprints.power_dbm + rng.normal(0, DEVICE_DB, (len(fingerprints), 1))
    power_dbm[silent | (rng.random((len(fingerprints), 1)) < NO_RSSI_CHANCE)] = np.nan
    return _queries(replace(fingerprints, width=fingerprints.width * ~silent), width, power_dbm)


def _queries(fingerprints: Fingerprints, width: int, power_dbm: Float) -> Queries:
    taps = torch.view_as_real(torch.from_numpy(fingerprints.taps * (fingerprints.width == width)[..., None, None]))
    return make_queries(taps, torch.tensor(power_dbm).float(), torch.tensor(fingerprints.width))
