"""The experiments as jobs: trace twins, meta-train on them, then fit and test each variant on a survey."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import torch

from edge.arrays import Float
from edge.csi.readings import FeatureSettings
from trainer.base import Base
from trainer.experiments import design
from trainer.experiments.data import feature_key, truth_data, twin_data
from trainer.experiments.design import Room, Scenario, Setting, Variant
from trainer.experiments.runner import Arrays, Job
from trainer.methods import find_method
from trainer.methods.paper.meta import MetaLearned
from trainer.methods.paper.method import FEATURE_OPTIONS, PointMethod, repeatable
from trainer.methods.paper.nodes import Nodes
from trainer.methods.paper.scratch import FromScratch, NetworkModel, checkpoints
from trainer.networks.agnn import CUT, Agnn

DrawSurvey: TypeAlias = Callable[..., tuple[Base, Nodes, Nodes]]


class Experiments:
    """Makes each job. Its name, with the seed, decides its random numbers, wherever and whenever it runs."""

    def __init__(self, setting: Setting, seed: int) -> None:
        self.setting, self.seed = setting, seed

    def all(self) -> list[Job]:
        """One repeat of every figure, then the next, so that an unfinished run covers them all."""
        figures = [
            self.trials(scenario, variant, labels)
            for scenario in design.SCENARIOS
            for labels in scenario.labels
            for variant in design.variants(scenario)
        ]
        figures += [self.sweep(scenario, paths) for scenario in design.SWEPT_SCENARIOS for paths in design.SWEPT_PATHS]
        figures += [self.convergence(variant, labels) for variant, labels in design.CONVERGING]
        return [job for repeat in zip(*figures, strict=True) for job in repeat]

    def twins(self, scenario: Scenario) -> list[Job]:
        """Wholly labelled data sets. The first follows the plan strictly."""
        room, signal = scenario.room, scenario.signal
        points = max(room.surveyed, round(self.setting.share * room.points))
        count = self.setting.options(design.AGML, scenario)["twins"]
        names = [f"twin {index} {room.name} {signal}" for index in range(count)]
        return [
            Job(name, partial(twin_data, room, signal, points, self._seed(name), float(index > 0)))
            for index, name in enumerate(names)
        ]

    def truth(self, scenario: Scenario, repeat: int = 0) -> Job:
        """The room that is surveyed and tested: one more twin, which no method trains on beforehand."""
        name, points = f"truth {repeat} {scenario.name}", scenario.room.surveyed + self.setting.test_points
        return Job(name, partial(truth_data, scenario, points, self._seed(name)))

    def trials(self, scenario: Scenario, variant: Variant, labels: int) -> list[Job]:
        return self._repeats(_trial, "trial", scenario, variant, labels)

    def sweep(self, scenario: Scenario, paths: int) -> list[Job]:
        variant = design.AGNN if paths == FEATURE_OPTIONS["paths"] else design.with_paths(paths)
        return self.trials(scenario, variant, design.SWEPT_LABELS)

    def convergence(self, variant: Variant, labels: int) -> list[Job]:
        variant = replace(variant, changes={"steps": self.setting.convergence_steps})
        return self._repeats(_convergence, "convergence", design.SYNTHETIC_HALL, variant, labels)

    def _repeats(
        self, work: Callable[..., Arrays], title: str, scenario: Scenario, variant: Variant, labels: int
    ) -> list[Job]:
        """In one repeat every variant gets the same survey, and a larger survey holds the labels of a smaller one."""
        options, jobs = self.setting.options(variant, scenario), []
        for repeat in range(self.setting.repeats):
            needs = [self.truth(scenario, repeat)]
            needs += [self._base(scenario, variant.method, options, repeat)] if "twins" in options else []
            name = f"{title} {repeat} {scenario.name} {labels} labels {variant.name}"
            survey = partial(_survey, scenario, variant.method, options, labels)
            jobs.append(Job(name, partial(work, survey, self._seed(name)), tuple(needs)))
        return jobs

    def _base(self, scenario: Scenario, method: str, options: dict[str, Any], repeat: int) -> Job:
        twins = self.twins(scenario)[: options["twins"]]
        name = f"base {repeat} {method} {scenario.name} {len(twins)} twins" + " small" * (options.get("dense") == 0)
        return Job(name, partial(_meta_train, scenario.room, method, options, self._seed(name)), tuple(twins))

    def _seed(self, name: str) -> int:
        return zlib.crc32(name.encode(), self.seed)


def rmse(residuals: Float) -> float:
    return float(np.sqrt(np.square(residuals).sum(-1).mean()))


def _meta_train(room: Room, method_name: str, options: dict[str, Any], seed: int, *twins: Arrays) -> Arrays:
    method, nodes = find_method(method_name), [Nodes(twin[feature_key(options)], twin["xy"]) for twin in twins]
    assert isinstance(method, MetaLearned)
    with repeatable(seed):
        return method.meta_train(room.site, nodes, nodes[0], options)


def _survey(
    scenario: Scenario, method: str, options: dict[str, Any], labels: int, truth: Arrays, *base: Arrays
) -> tuple[Base, Nodes, Nodes]:
    """A method's base, the survey, and the test points with their true positions."""
    site, features, xy = scenario.room.site, truth[feature_key(options)], truth["xy"].astype(np.float32)
    surveyed, tested = np.split(np.arange(len(xy)), [scenario.room.surveyed])
    settings = FeatureSettings(scenario.signal, site.bandwidth, "paths", options["paths"], options["clean"])
    return (
        Base(site, method, settings, options, base[0] if base else {}),
        Nodes(features[surveyed], xy[surveyed[:labels]]),
        Nodes(features[tested], xy[tested]),
    )


def _trial(survey: DrawSurvey, seed: int, *needed: Arrays) -> Arrays:
    """Positions of the test points: `found` as the paper finds them, and `deployed` as a model file would."""
    base, nodes, test = survey(*needed)
    method = find_method(base.method)
    assert isinstance(method, PointMethod)
    with repeatable(seed):
        module, queries = method.module(base, nodes), torch.tensor(test.features)
        with torch.no_grad():
            deployed = module(queries).numpy()
            estimate = module.whole_graph(queries).numpy() if isinstance(module, NetworkModel) else deployed
    return {"labels": nodes.xy, "truth": test.xy, "found": estimate, "deployed": deployed} | graph_figures(module, test)


@torch.no_grad()
def graph_figures(model: torch.nn.Module, nodes: Nodes) -> Arrays:
    """Figures of an AGNN's graph over labelled nodes: the share of edges `cut`, and the mean metres to neighbours.

    Those are the `learned` ones, and as many by the `plain` distance between standard scores.
    """
    if not isinstance(model, NetworkModel) or not isinstance(model.network, Agnn):
        return {}
    scores, xy = model.standardise(torch.tensor(nodes.features)).flatten(1), torch.tensor(nodes.xy)
    edges = model.network.link(scores)[1]
    plain = torch.cdist(scores, scores).fill_diagonal_(torch.inf).topk(edges.nearest.shape[1], largest=False).indices
    metres, adjacency = torch.cdist(xy, xy), edges.log_adjacency.exp() * model.network.adjacency.self_weight
    figures = {"learned": metres.gather(1, edges.nearest), "plain": metres.gather(1, plain), "cut": adjacency < 2 * CUT}
    return {name: values.float().mean().numpy() for name, values in figures.items()}


def _convergence(survey: DrawSurvey, seed: int, *needed: Arrays) -> Arrays:
    """The test points' RMSE after each number of steps on all the labels."""
    base, nodes, test = survey(*needed)
    method = find_method(base.method)
    assert isinstance(method, FromScratch)
    steps, errors = checkpoints(base.options["steps"]), []
    with repeatable(seed):
        learner = method.learner(base, nodes)
        for _ in learner.descend(torch.arange(len(nodes.xy)), steps):
            with torch.no_grad():
                errors.append(rmse(learner.model().whole_graph(torch.tensor(test.features)).numpy() - test.xy))
    return {"steps": np.array(steps), "rmse": np.array(errors)}
