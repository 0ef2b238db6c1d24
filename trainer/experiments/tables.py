"""The experiments' tables, from the stored results. Each figure has one value a repeat."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from edge.arrays import Float
from trainer.experiments import design
from trainer.experiments.design import Scenario, Variant
from trainer.experiments.jobs import Experiments, rmse
from trainer.experiments.runner import Arrays, Job, Store

BETTER, TIED, WORSE = VERDICTS = ("better", "within the spread", "worse")


def verdict(errors: Float, rivals: Float) -> str:
    """Compare errors [repeat] with a rival's on the same surveys. A gain counts beyond its standard deviation."""
    gains = rivals - errors
    if abs(gains.mean()) <= _spread(gains):
        return TIED
    return BETTER if gains.mean() > 0 else WORSE


class Tables:
    def __init__(self, experiments: Experiments, store: Store) -> None:
        self.experiments, self.store = experiments, store

    def markdown(self) -> str:
        setting = self.experiments.setting
        return "\n\n".join(
            [
                f"# Simulated RMSE in metres: {setting.name} setting, seed {self.experiments.seed}",
                f"Each cell is the mean and the standard deviation of {setting.repeats} repeats.",
                *map(self._scenario, design.SCENARIOS),
                self._claims(),
                *map(self._graph, design.SCENARIOS),
                _figures(f"AGNN with {design.SWEPT_LABELS} labels, by number of paths", *self.sweep()),
                _figures(f"{design.SYNTHETIC_HALL.name}, by number of steps", *self.curves()),
            ]
        )

    def sweep(self) -> tuple[Sequence[int], dict[str, Float]]:
        """The numbers of paths, and each scenario's errors [paths, repeat]."""
        return design.SWEPT_PATHS, {
            scenario.name: self._each([self.experiments.sweep(scenario, paths) for paths in design.SWEPT_PATHS], _error)
            for scenario in design.SWEPT_SCENARIOS
        }

    def curves(self) -> tuple[Sequence[int], dict[str, Float]]:
        """The numbers of steps, and each learner's errors [steps, repeat]."""
        runs = {
            f"{variant.name}, {labels} labels": [
                self.store[job] for job in self.experiments.convergence(variant, labels)
            ]
            for variant, labels in design.CONVERGING
        }
        steps = next(iter(runs.values()))[0]["steps"].tolist()
        return steps, {name: np.column_stack([run["rmse"] for run in repeats]) for name, repeats in runs.items()}

    def _each(self, columns: Sequence[Sequence[Job]], figure: Callable[[Arrays], Any]) -> Float:
        return np.array([[figure(self.store[job]) for job in repeats] for repeats in columns])

    def _row(self, scenario: Scenario, variant: Variant, figure: Callable[[Arrays], Any]) -> Float:
        """One figure of a variant's trials, as [number of labels, repeat]."""
        return self._each([self.experiments.trials(scenario, variant, labels) for labels in scenario.labels], figure)

    def _scenario(self, scenario: Scenario) -> str:
        rows = {"Centre": self._row(scenario, design.KNN, lambda trial: rmse(trial["labels"].mean(0) - trial["truth"]))}
        rows |= {variant.name: self._row(scenario, variant, _error) for variant in design.variants(scenario)}
        rows["AGML, cached references"] = self._row(scenario, design.AGML, lambda trial: _error(trial, "deployed"))
        return _figures(f"{scenario.name}, by number of labels", scenario.labels, rows)

    def _claims(self) -> str:
        rows = {}
        for pair in design.CLAIMS:
            verdicts = Counter(
                verdict(errors, rivals)
                for scenario in design.SCENARIOS
                if all(variant in design.variants(scenario) for variant in pair)
                for errors, rivals in zip(*(self._row(scenario, variant, _error) for variant in pair), strict=True)
            )
            rows[" against ".join(variant.name for variant in pair)] = [str(verdicts[each]) for each in VERDICTS]
        return _markdown("the paper's claims, by number of columns", VERDICTS, rows)

    def _graph(self, scenario: Scenario) -> str:
        titles = {"plain": "metres to plain neighbours", "learned": "to learned ones", "cut": "share of edges cut"}
        rows = {
            f"{variant.name}, {title}": self._row(scenario, variant, itemgetter(key))
            for variant in (design.AGNN, design.AGML)
            for key, title in titles.items()
        }
        return _figures(f"the graph of the test points in the {scenario.name}", scenario.labels, rows)


def _error(trial: Arrays, key: str = "found") -> float:
    return rmse(trial[key] - trial["truth"])


def _spread(values: Float) -> float:
    return float(values.std(ddof=1))


def _figures(title: str, columns: Sequence[int], rows: Mapping[str, Float]) -> str:
    cells = {name: [f"{each.mean():.2f}±{_spread(each):.2f}" for each in row] for name, row in rows.items()}
    return _markdown(title, columns, cells)


def _markdown(title: str, columns: Sequence[object], rows: Mapping[str, list[str]]) -> str:
    lines = [["", *map(str, columns)], ["---", *["--:"] * len(columns)], *([name, *row] for name, row in rows.items())]
    return f"## {title[0].upper()}{title[1:]}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)
