"""Plots of errors, each drawn on given axes. The report and the paper's experiments share them."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from edge.arrays import Float
from edge.site import Site
from trainer.drawing import draw_site
from trainer.evaluation.errors import Located

TRUE_COLOUR, ESTIMATE_COLOUR, ERROR_COLOUR, LABEL_COLOUR = "#0072b2", "#e69f00", "#555555", "#009e73"
WRONG_COLOUR = "#b00020"
LEVELS = np.linspace(0, 0.99, 100)  # The confidence levels at which the ellipses are checked.
BAND_DEVIATIONS = 2  # Binomial standard deviations, so that the band holds about 95% of a true model's curve.
PLAN_INCHES = 9.0  # The width of a plan's figure.
PLAN_HEIGHT_INCHES = (2.5, 6.5)  # The least and the most, so that a plan of any shape fits a page.


def plan_inches(site: Site) -> tuple[float, float]:
    """A figure's size that suits the site's shape."""
    width, height = np.ptp(site.outline, axis=0)
    return PLAN_INCHES, float(np.clip(PLAN_INCHES * height / width + 1, *PLAN_HEIGHT_INCHES))


def plot_errors(axes: Axes, site: Site, truth: Float, estimate: Float, labels: Float, floor: int = 0) -> None:
    """True and estimated positions [point, 2] on one floor, joined by lines, among the training `labels`."""
    draw_site(axes, site, floor)
    size = float(np.clip(40 / np.sqrt(max(len(truth), 1)), 2.5, 5))  # Points: smaller in a crowd.
    axes.add_collection(
        LineCollection(list(np.stack([truth, estimate], 1)), colors=ERROR_COLOUR, linewidths=0.6, zorder=3)
    )
    plot_labels(axes, labels)
    axes.plot(*truth.T, "o", color=TRUE_COLOUR, markersize=size, label="true", zorder=4)
    axes.plot(*estimate.T, "o", color=ESTIMATE_COLOUR, markersize=size, label="found", zorder=4)
    plot_legend(axes)


def plot_wrong_floors(axes: Axes, estimate: Float) -> None:
    """Cross out the fixes [point, 2] that lie on another floor than their labels."""
    if len(estimate):
        axes.plot(*estimate.T, "x", color=WRONG_COLOUR, markersize=9, label="found on another floor", zorder=5)
        plot_legend(axes)


def plot_legend(axes: Axes) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.5, ncols=4, frameon=False)


def plot_labels(axes: Axes, labels: Float) -> None:
    axes.plot(*labels.T, "+", color=LABEL_COLOUR, label="training label", zorder=4)


def plot_cdf(axes: Axes, errors: Mapping[str, Float]) -> None:
    """The share of errors within each distance, for each method. The first stands out."""
    for index, (name, values) in enumerate(errors.items()):
        axes.ecdf(values, label=name, linewidth=1.2 if index else 2.4)
    axes.set(xlabel="error (m)", ylabel="share within that error", xlim=(0, None), ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")


def plot_coverage(axes: Axes, located: Located) -> None:
    """The share of labels that each ellipse held, against the share that it claims."""
    chance = BAND_DEVIATIONS * np.sqrt(LEVELS * (1 - LEVELS) / len(located))
    axes.fill_between(LEVELS, LEVELS - chance, LEVELS + chance, color="0.88", label="true, within chance")
    axes.plot(LEVELS, [located.covered(level) / len(located) for level in LEVELS], linewidth=2.4, label="the model")
    axes.text(0.04, 0.93, "too cautious", color="0.4")
    axes.text(0.96, 0.24, "too sure", color="0.4", horizontalalignment="right")
    axes.set(xlabel="share that an ellipse claims", ylabel="share that it held", xlim=(0, 1), ylim=(0, 1.02))
    axes.legend(loc="lower right")
