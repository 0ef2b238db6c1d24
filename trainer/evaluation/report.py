"""An evaluation as one HTML page, with its figures inside it and no script."""

import base64
import io
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edge.arrays import Float, Int
from edge.locate import Model
from edge.site import Site
from trainer.drawing import draw_cells, draw_site
from trainer.evaluation.baselines import labels_of
from trainer.evaluation.errors import LEVEL, Located, errors_by_method, groups
from trainer.evaluation.labels import label_needs, suspect_labels
from trainer.evaluation.plots import plan_inches, plot_cdf, plot_coverage, plot_errors, plot_labels, plot_wrong_floors
from trainer.evaluation.text import error_table, outside_summary, place, simulation_notice
from trainer.fonts import choose_fonts

# A fixed salt makes the SVG repeatable, and without maths a dollar sign in a name stays one.
STYLE: Any = {"svg.hashsalt": "csiloc", "text.parse_math": False, "font.size": 10}
CHART_INCHES = (4.6, 3.6)  # Two fit side by side.


def render_report(model: Model, located: Located, outside: Float | None = None) -> str:
    """The page. Its figures show the first of the `groups`, and `outside` is as in `describe`."""
    site, parts, suspects = model.site, groups(model, located), suspect_labels(located)
    shown, floors = parts[0][1], range(len(site.floor_names))
    trusted = np.setdiff1d(np.arange(len(located)), [suspect.take for suspect in suspects])
    needs, cells = label_needs(model, located[trusted] if len(trusted) else located)
    with matplotlib.rc_context(STYLE):
        cdf, coverage = _axes(CHART_INCHES), _axes(CHART_INCHES)
        plot_cdf(cdf, {name: each.error for name, each in errors_by_method(model, shown).items()})
        plot_coverage(coverage, shown)
        figures = {
            "plans": "".join(_errors_on(floor, model, shown) for floor in floors),
            "cdf": _svg(cdf),
            "coverage": _svg(coverage),
            "needs": "".join(_needs_on(floor, model, needs, cells) for floor in floors),
        }
    suspect_rows = [
        (located.name[take], place(site, located.truth[take], located.floor[take]), place(site, xy, floor), hint)
        for take, xy, floor, hint in suspects
    ]
    findings = model.validation.findings
    notice = simulation_notice(located)
    places = _places(site, model.grid.xy[cells], model.grid.storey[cells])
    return Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        figures,
        site=escape(site.name),
        method=escape(model.method),
        labels=len(labels_of(model.card)[0]),
        identity=model.identity[:12],
        simulated=f'<p class="warning">{notice}</p>' if notice else "",
        summaries="".join(_summary(model, caption, part) for caption, part in parts),
        outside=outside_summary(located, outside),
        findings="".join(f'<p class="warning">When it was fitted: {escape(text)}</p>' for text in findings),
        level=f"{LEVEL:.0%}",
        covered=shown.covered(LEVEL),
        shown=len(shown),
        suspects=_suspects(suspect_rows),
        places="".join(f"<li>{escape(text)}</li>" for text in places),
        takes=_every_take(site, located),
    )


def _summary(model: Model, caption: str, part: Located) -> str:
    kind = ' class="warning"' if part.trained_on.any() else ""
    return f"<p{kind}>{escape(caption)}</p>" + _table(*error_table(model, part))


def _suspects(rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return "<p>None found.</p>"
    return (
        "<p>These takes' signals point far from their labels, much further than is usual here. "
        "The fix may be the one at fault.</p>" + _table(("Take", "Label", "Looks like", "Hint"), *rows)
    )


def _every_take(site: Site, located: Located) -> str:
    worst = located[np.argsort(-located.error, kind="stable")]
    places = _places(site, worst.truth, worst.floor), _places(site, worst.estimate, worst.estimated_floor)
    rows = zip(worst.name, *places, worst.error, np.where(worst.trained_on, "yes", "no"), strict=True)
    return _table(("Take", "Label", "Found", "Error (m)", "Trained on"), *rows)


def _table(headings: Sequence[str], *rows: Sequence[str | float]) -> str:
    def line(tag: str, cells: Sequence[str | float]) -> str:
        texts = (escape(cell) if isinstance(cell, str) else f"{cell:.2f}" for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>\n"

    return f'<div class="table"><table>{line("th", headings)}{"".join(line("td", row) for row in rows)}</table></div>'


def _places(site: Site, xy: Float, floor: Int) -> list[str]:
    return [place(site, *each) for each in zip(xy, floor, strict=True)]


def _errors_on(floor: int, model: Model, located: Located) -> str:
    axes, here = _axes(plan_inches(model.site)), located[located.floor == floor]
    plot_errors(axes, model.site, here.truth, here.estimate, _labels_on(floor, model), floor)
    plot_wrong_floors(axes, here.estimate[here.estimated_floor != floor])
    return f'<img src="{_svg(axes)}" alt="The plan, with a line from each true position to the one found">'


def _needs_on(floor: int, model: Model, needs: Float, cells: Int) -> str:
    axes, grid = _axes(plan_inches(model.site)), model.grid
    draw_site(axes, model.site, floor)
    shades = draw_cells(axes, model.site, grid, needs, floor, cmap="Oranges", vmin=0, vmax=needs.max())
    axes.figure.colorbar(shades, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label="need of a label (m)")
    plot_labels(axes, _labels_on(floor, model))
    for rank in np.flatnonzero(grid.storey[cells] == floor):
        (x, y), circle = grid.xy[cells[rank]], {"boxstyle": "circle", "facecolor": "white"}
        axes.text(x, y, str(rank + 1), ha="center", va="center", weight="bold", bbox=circle, zorder=9)
    return f'<img src="{_svg(axes)}" alt="The plan, shaded by the need of a label, with the suggested places numbered">'


def _labels_on(floor: int, model: Model) -> Float:
    xy, floors = labels_of(model.card)
    return xy[floors == floor]


def _axes(inches: tuple[float, float]) -> Axes:
    return Figure(inches, layout="constrained").subplots()


def _svg(axes: Axes) -> str:
    """The axes' figure, as a data URL."""
    file, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    choose_fonts(figure)
    figure.savefig(file, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
