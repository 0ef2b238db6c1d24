"""Tasks for meta-learning (the paper's steps I and II), each in one lived-in twin.

A task's support set is a survey with the phone in the hand. Its query sets are everyday use.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from edge.arrays import Float, Int
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings
from trainer.methods.default.arrays import planned_arrays
from trainer.methods.default.calibration.em import VISIT_COUNT
from trainer.methods.default.channel import SiteParameters
from trainer.methods.default.delay_bins import WIDTHS
from trainer.methods.default.learning import Observations
from trainer.methods.default.level_maps import residual_basis, sufficient_statistics
from trainer.methods.default.likelihood import Cores
from trainer.methods.default.power import fit_power
from trainer.methods.default.queries import Queries, make_queries
from trainer.methods.default.radio_map import RadioMap
from trainer.twin import Carriage, Phones, Poses, carry, instruments, perturb, sense

# Positions in a task's survey, in its everyday use, and in its use at each narrower width. Each must be traced.
SURVEYED, EVERYDAY, NARROW = 240, 400, 120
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


def make_task(
    radio_map: RadioMap, features: FeatureSettings, number: int, rng: Generator, narrower: bool = True
) -> Task:
    """The survey's calibration is taken to have found the antennas' places and offsets, but not their patterns."""
    site, grid = radio_map.site, radio_map.grid
    twin = perturb(site, rng, rng.uniform(*STRENGTHS), LIVES[number % len(LIVES)])

    # Part 0 of the positions is the survey, which stays indoors. Each further part is a query set.
    widths = [site.bandwidth, site.bandwidth, *(width for width in WIDTHS if width < site.bandwidth and narrower)]
    part = np.arange(len(widths)).repeat([SURVEYED, EVERYDAY, NARROW, NARROW][: len(widths)])
    surveyed = part == 0
    place = rng.integers(np.where(surveyed, len(grid), len(radio_map.places)))
    at = radio_map.places[place]
    xy = at.xy + rng.uniform(-0.5, 0.5, (len(place), 2)) * grid.spacing

    ways = ((surveyed, Carriage.HAND), (~surveyed, None))
    poses = Poses.join([carry(twin, xy[own], rng, way, floor=at.floor[own], climb=at.climb[own]) for own, way in ways])
    phones = Phones.draw(len(part), rng)[np.arange(len(part)) * ~surveyed]  # The survey has one phone.
    listeners = instruments(twin, "csi", rng, calibrated=True)
    antennas = 1 + (rng.random(len(part)) > ONE_ANTENNA_CHANCE)
    readings = sense(twin, poses, features, rng, phones, listeners, np.take(widths, part), antennas)
    fingerprints = pool(readings, readings.time.astype(int), len(part), len(site.routers), features)

    believed = grid.cell_at(xy + rng.normal(0, SURVEY_M * min(twin.life, 1), xy.shape), at.floor)
    survey = _observations(radio_map, fingerprints[surveyed], np.where(believed < 0, place, believed)[surveyed])
    query_sets = []
    for index, width in enumerate(widths[1:], 1):
        own = part == index
        query_sets.append(QuerySet(width, _everyday(fingerprints[own], width, rng), torch.tensor(place[own]), xy[own]))
    return Task(survey, SiteParameters(planned_arrays(twin)), tuple(query_sets))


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
