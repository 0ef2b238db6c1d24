"""The experiments' plots, from the stored results."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edge.arrays import Float
from edge.files import write_whole
from trainer.evaluation.plots import plan_inches, plot_cdf, plot_errors
from trainer.experiments import design
from trainer.experiments.data import feature_key
from trainer.experiments.design import Variant
from trainer.experiments.runner import Arrays
from trainer.experiments.tables import Tables
from trainer.methods.paper.method import FEATURE_OPTIONS
from trainer.methods.paper.nodes import Standardise

CHART_INCHES = (6.4, 4.2)
PAIR_INCHES = (9, 3.6)  # Of two charts side by side.
DOTS_PER_INCH = 110
SHOWN_ROUTER = 3  # The paper shows the fourth router's strongest path.
HISTOGRAM_BINS = 30


class Plots:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.experiments, self.store = tables, tables.experiments, tables.store

    def write(self, folder: Path) -> list[Path]:
        drawings: dict[str, Callable[[Figure], None]] = {
            "convergence": self._draw_convergence,
            "paths": self._draw_sweep,
            "alignment": self._draw_alignment,
            "scatter": self._draw_scatter,
            "cdf": self._draw_cdf,
        }
        for name, draw in drawings.items():
            figure, file = Figure(CHART_INCHES, layout="constrained"), io.BytesIO()
            draw(figure)
            figure.savefig(file, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
            write_whole(folder / f"{name}.png", file.getvalue())
        return [folder / f"{name}.png" for name in drawings]

    def _draw_convergence(self, figure: Figure) -> None:
        steps, curves = self.tables.curves()
        axes = _lines(figure, steps, curves, "gradient steps on the survey", design.SYNTHETIC_HALL.name)
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(0, steps[-1])

    def _draw_sweep(self, figure: Figure) -> None:
        _lines(figure, *self.tables.sweep(), "paths", f"AGNN with {design.SWEPT_LABELS} labels")

    def _draw_alignment(self, figure: Figure) -> None:
        figure.set_size_inches(PAIR_INCHES)
        key = feature_key(FEATURE_OPTIONS)
        for axes, scenario in zip(figure.subplots(1, 2), (design.SOUNDER_HALL, design.WIFI_HALL), strict=True):
            twins = np.concatenate([self.store[job][key] for job in self.experiments.twins(scenario)])
            survey, target = self.store[self.experiments.truth(scenario)][key], Standardise.of(twins)
            aligned = (Standardise.of(survey)(torch.tensor(survey)) * target.spread + target.mean).numpy()
            aligned[np.isnan(survey)] = np.nan
            for name, features in {"twins": twins, "survey": survey, "survey, aligned": aligned}.items():
                style = "stepfilled" if features is twins else "step"
                axes.hist(
                    features[:, SHOWN_ROUTER, 0],
                    HISTOGRAM_BINS,
                    density=True,
                    histtype=style,
                    alpha=0.7,
                    lw=2,
                    label=name,
                )
            axes.set(title=f"{scenario.name}, simulated", xlabel="strongest path at the fourth router (dBm)")
            axes.set_ylabel("density")
            axes.legend()

    def _shown(self, variant: Variant) -> Arrays:
        return self.store[self.experiments.trials(design.SOUNDER_HALL, variant, design.SHOWN_LABELS)[0]]

    def _draw_scatter(self, figure: Figure) -> None:
        trial, site = self._shown(design.AGML), design.SOUNDER_HALL.room.site
        figure.set_size_inches(plan_inches(site))
        figure.suptitle(f"AGML with {design.SHOWN_LABELS} labels: {design.SOUNDER_HALL.name}, simulated")
        plot_errors(figure.subplots(), site, trial["truth"], trial["found"], trial["labels"])

    def _draw_cdf(self, figure: Figure) -> None:
        figure.set_size_inches(PAIR_INCHES)
        figure.suptitle(f"{design.SHOWN_LABELS} labels: {design.SOUNDER_HALL.name}, simulated")
        trials = {variant.name: self._shown(variant) for variant in design.SHOWN_VARIANTS}
        errors = {name: np.linalg.norm(trial["found"] - trial["truth"], axis=1) for name, trial in trials.items()}
        histogram, cdf = figure.subplots(1, 2)
        histogram.hist(errors[design.AGML.name], HISTOGRAM_BINS)
        histogram.set(xlabel="AGML's error (m)", ylabel="test points")
        plot_cdf(cdf, errors)


def _lines(figure: Figure, x: Sequence[int], curves: dict[str, Float], unit: str, title: str) -> Axes:
    """Each curve [x, repeat] as its mean, within the band of its repeats."""
    axes = figure.subplots()
    for name, values in curves.items():
        axes.plot(x, values.mean(1), marker=".", label=name)
        axes.fill_between(x, values.min(1), values.max(1), alpha=0.2)
    axes.set(title=f"{title}, simulated", xlabel=unit, ylabel="RMSE (m)", ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend()
    return axes
