"""Pretraining: all that can be learned from the plan, before any survey."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import nn

from edge.arrays import Float
from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.locate import Grid
from edge.site import Site
from trainer.base import Arrays, Base
from trainer.methods.default.model.gating import make_gating, meta_train_gating
from trainer.methods.default.model.likelihood import Likelihood
from trainer.methods.default.model.paths import make_twins
from trainer.methods.default.model.radio_map import RadioMap
from trainer.methods.default.pretraining.meta import gating_examples, meta_learn
from trainer.methods.default.pretraining.tasks import Task, make_task
from trainer.progress import progress

LOOKS = 2  # Antennas of a sender that are read. Phones have two.
MAX_TRACED = 96  # Routers times twins, which is what simulating costs.
PLAN_TWINS, PLAN_STEPS = 3, 120  # The error to expect comes from a short pretraining, since somebody waits for it.
PLAN_NEAREST = 24  # Simulated fixes whose errors are averaged for each cell.
_LEARNED = "learned."  # The prefix of the networks' weights among a base's arrays.


class Learned(nn.Module):
    """The meta-learned networks. A signal without phases has no use for them."""

    def __init__(self, routers: int, graph: bool) -> None:
        super().__init__()
        self.likelihood, self.gating = Likelihood(), make_gating(routers, graph)


def pretrain(site: Site, features: FeatureSettings, options: dict[str, Any], seed: int) -> Arrays:
    radio_map = RadioMap.blank(site, features.signal).traced(range(len(site.routers)), seed)
    learned, rng = Learned(len(site.routers), options["graph"]), np.random.default_rng([seed, 2])
    if features.signal == "csi" and options["steps"]:
        placed, count = _all_placed(radio_map, seed), min(options["twins"], max(MAX_TRACED // len(site.routers), 2))
        tasks = [make_task(placed, features, number, rng) for number in progress(range(count), "living in twins")]
        meta_learn(learned.likelihood, placed, tasks, options["steps"], rng)
        if options["agnn"]:
            cases = [gating_examples(learned.likelihood, placed, task, rng) for task in tasks]
            meta_train_gating(learned.gating, learned.likelihood.fusion, cases, options["steps"], options["meta"], rng)
    return radio_map.to_arrays() | {_LEARNED + name: value.numpy() for name, value in learned.state_dict().items()}


def networks_of(arrays: Arrays) -> Arrays:
    """A base's arrays without the traced paths, which are large and soon traced again."""
    return {name: array for name, array in arrays.items() if name.startswith(_LEARNED)}


def unpack(base: Base, seed: int) -> tuple[RadioMap, Learned]:
    learned = Learned(len(base.site.routers), base.options["graph"])
    try:
        learned.load_state_dict({name: torch.tensor(base.arrays[_LEARNED + name]) for name in learned.state_dict()})
        blank = RadioMap.blank(base.site, base.features.signal)
        traced = blank.to_arrays().keys() & base.arrays.keys()
        return blank.filled(base.arrays) if traced else blank.traced(range(len(base.site.routers)), seed), learned
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError("the base lacks some of its arrays; make it again with `trainer pretrain`") from error


def expected_error(site: Site, seed: int = 0) -> tuple[Grid, Float]:
    """The RMSE in metres [cell] of a still fix, simulated: in lived-in twins, after a good survey, carried any way."""
    torch.manual_seed(seed)
    features, rng = FeatureSettings("csi", site.bandwidth, looks=LOOKS), np.random.default_rng([seed, 3])
    radio_map = _all_placed(RadioMap.blank(site, "csi").traced(range(len(site.routers)), seed), seed)
    tasks = [
        make_task(radio_map, features, 0, rng, whole=False) for _ in progress(range(PLAN_TWINS), "living in twins")
    ]
    likelihood = Likelihood()
    meta_learn(likelihood, radio_map, tasks, PLAN_STEPS, rng)
    squares = np.concatenate([_squared_errors(likelihood, radio_map, task) for task in tasks])
    cell = np.concatenate([task.query_sets[0].place for task in tasks])
    indoors = cell < len(radio_map.grid)
    nearest = KDTree(radio_map.points[cell[indoors]]).query(radio_map.points, PLAN_NEAREST)[1]
    return radio_map.grid, np.sqrt(squares[indoors][nearest].mean(1))


@torch.no_grad()
def _squared_errors(likelihood: Likelihood, radio_map: RadioMap, task: Task) -> Float:
    keys = likelihood.keys(task.survey.links, task.site_parameters, task.survey.cores, surveyed=False)
    everyday = task.query_sets[0]
    taps, levels = likelihood.scores(everyday.queries, keys, task.survey.power)
    posterior = (taps + levels)[:, radio_map.cells].softmax(1).numpy()
    return np.square(posterior @ radio_map.grid.xy - everyday.xy).sum(1)


def _all_placed(radio_map: RadioMap, seed: int) -> RadioMap:
    """With made-up positions for routers that have none. What is learned of paths and bodies holds anywhere."""
    made_up = make_twins(radio_map.site, 1, seed)[0].routers
    for index in np.flatnonzero(~radio_map.placed).tolist():
        router = replace(radio_map.site.routers[index], position=made_up[index].position)
        radio_map = radio_map.with_router(index, router, seed)
    return radio_map
