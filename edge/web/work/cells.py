"""Values over a model's cells, in the shape that the page draws."""

from typing import Any

import numpy as np

from edge.arrays import Bool, Float
from edge.locate.model.grid import Grid
from edge.site import Site


def cell_layers(site: Site, grid: Grid, values: Float, shown: Bool | None = None) -> dict[str, Any]:
    """The cells' `spacing`, and under `floors` each floor's [x, y, value] by its name. `shown` [cell] picks some."""
    rows, shown = np.column_stack([grid.xy, values]).round(3), np.ones(len(grid), bool) if shown is None else shown
    floors = {name: rows[shown & (grid.storey == index)].tolist() for index, name in enumerate(site.floor_names)}
    return {"spacing": grid.spacing, "floors": floors}
