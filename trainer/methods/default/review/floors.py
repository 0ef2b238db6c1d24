"""How well each floor of a building is served, above all one that has no router or no label of its own."""

from collections.abc import Iterator

import numpy as np
import torch

from edge.arrays import Float
from edge.locate.model.grid import Grid
from edge.locate.model.records import Errors, FloorFigures
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.model.fusion import Weights
from trainer.methods.default.pretraining.tasks import DEVICE_DB
from trainer.methods.default.review.validation import HeldOut

DRAWS = 200  # Of simulated readings on each floor, which give its RMSE to within about a tenth.


def floor_figures(known: Knowledge, labels: HeldOut | None, weights: Weights, seed: int) -> dict[str, FloorFigures]:
    """By each floor's name: its routers and labels, how its held-out labels fare, and what power alone should give."""
    site, grid, rng = known.radio_map.site, known.radio_map.grid, np.random.default_rng([seed, 4])
    figures: dict[str, FloorFigures] = {}
    power = known.maps[0]
    mean, uncertainty, noise = power.moments()
    marked = known.samples.floor[known.samples.anchors]
    for floor, name in enumerate(site.floor_names if grid.storeys > 1 else ()):
        cell = rng.choice(np.flatnonzero(grid.storey == floor), DRAWS)
        drawn = rng.normal(mean[:, cell].T, (uncertainty + noise)[:, cell].T.sqrt())
        drawn += rng.normal(0, DEVICE_DB, (DRAWS, 1))
        scores = power.attention()(torch.tensor(drawn).float())[:, known.radio_map.cells]
        figures[name] = FloorFigures(
            routers=len(site.storey(floor).routers),
            labels=int((marked == floor).sum()),
            by_power=_errors(scores, grid.xy[cell], floor, grid),
        )
        if labels and (own := known.samples.floor[labels.rows] == floor).any():
            figures[name]["held_out"] = _errors(labels.scores(weights)[own], labels.xy[own], floor, grid)
    return figures


def floor_findings(figures: dict[str, FloorFigures]) -> Iterator[str]:
    for name, floor in figures.items():
        if lacks := ["router"] * (not floor["routers"]) + ["label"] * (not floor["labels"]):
            source = "its labels show" if "held_out" in floor else "from power alone, the model itself expects"
            errors = floor.get("held_out", floor["by_power"])
            yield (
                f"floor {name}: has no {' and no '.join(lacks)} of its own; {source} an error of "
                f"{errors['rmse']:.1f} m there, and the right floor {errors['right_floor']:.0%} of the time"
            )


def _errors(scores: torch.Tensor, xy: Float, floor: int, grid: Grid) -> Errors:
    posterior = scores.softmax(1).numpy()
    named = (posterior @ (grid.storey[:, None] == np.arange(grid.storeys))).argmax(1)
    rmse = np.sqrt(np.square(posterior @ grid.xy - xy).sum(1).mean())
    return {"rmse": float(rmse), "right_floor": float((named == floor).mean())}
