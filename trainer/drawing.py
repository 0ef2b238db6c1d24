"""A site's plan on matplotlib axes."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from edge.arrays import Float
from edge.locate.model.grid import Grid
from edge.site import Site, Stair

INK, FURNITURE, ZONE, ROUTER = "#1f2933", "#b8c0c8", "#52606d", "#c2410c"
_HALO = [withStroke(linewidth=2.5, foreground="white")]  # Keeps a name legible over lines and colours.
ERROR_STEPS_M = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # Fixed, so that two layouts can be compared.
_LONG_SIDE_IN, _SHORTEST_IN = 8.0, 2.0  # Inches: a lone panel's longer side, and the least that any side may have.
_TREAD_M = 0.28  # About a real stair's, and only for the picture.


def plan_figure(site: Site) -> tuple[Figure, list[Axes]]:
    """An empty figure in the site's proportions, and a panel for each floor, in rows from the lowest."""
    size, count = np.ptp(_corners(site), axis=0), len(site.floor_names)
    # The columns make the figure about twice as wide as it is tall, with room for the key and the titles.
    columns = int(np.clip(round(np.sqrt(2 * count * size[1] / size[0])), 1, count))
    rows, long_side = -(-count // columns), _LONG_SIDE_IN / np.sqrt(columns)
    width, height = np.maximum(size / size.max() * long_side, _SHORTEST_IN)
    figure = Figure((columns * width + 1.5, rows * (height + 1)), layout="compressed")
    return figure, [figure.add_subplot(rows, columns, 1 + index) for index in range(count)]


def draw_site(axes: Axes, building: Site, floor: int = 0) -> None:
    """Draw one floor with all its parts, in metres, over whatever has a z-order below 2."""
    site, name = building.storey(floor), building.floor_names[floor]
    axes.add_patch(Polygon(site.outline, fill=False, edgecolor=INK, linewidth=2, zorder=2.3))
    for stair in building.stairs:
        if name in stair.floors:
            _draw_stair(axes, stair)
    for wall in site.walls:
        axes.plot(*np.transpose([wall.start, wall.end]), color=INK, linewidth=2, solid_capstyle="butt", zorder=2.3)
    for obstacle in site.obstacles:
        tall = obstacle.height > site.device_height
        axes.add_patch(Polygon(obstacle.outline, facecolor=ZONE if tall else FURNITURE, edgecolor=ZONE, zorder=2.2))
    for zone in site.zones:
        axes.add_patch(Polygon(zone.outline, fill=False, edgecolor=ZONE, linestyle=":", linewidth=0.8, zorder=2.1))
        _label(axes, zone.name, np.mean(zone.outline, axis=0), (0, 0), ZONE)

    corners = _corners(building)
    middle, reach = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0).max() / 30
    for router in site.routers:
        if router.position is None:
            continue
        x, y = router.position[:2]
        if router.yaw is not None:
            yaw = np.radians(router.yaw)
            axes.plot([x, x + reach * np.cos(yaw)], [y, y + reach * np.sin(yaw)], color=ROUTER, zorder=4)
        axes.plot(x, y, "o", color=ROUTER, markeredgecolor="white", markersize=8, zorder=4)
        _label(axes, router.name, np.array([x, y]), (0, 13 if y < middle[1] else -13), ROUTER)

    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title(name, loc="left", fontsize=10, weight="bold", parse_math=False)
    axes.update_datalim(corners)  # So that all floors have one scale.
    axes.margins(0.03)
    axes.autoscale_view()
    axes.spines[:].set_visible(False)


def draw_cells(axes: Axes, site: Site, grid: Grid, values: Float, floor: int, **style: Any) -> QuadMesh:
    """Colour one floor's cells by their part of the values [cell]."""
    x, y = (
        start + grid.spacing * np.arange(count + 1) for start, count in zip(grid.origin, grid.shape[::-1], strict=True)
    )
    mesh = axes.pcolormesh(x, y, grid.image(values, floor), rasterized=True, **style)
    mesh.set_clip_path(Polygon(site.storey(floor).outline, transform=axes.transData))
    mesh.sticky_edges.x[:] = mesh.sticky_edges.y[:] = []
    return mesh


def draw_errors(panels: list[Axes], site: Site, grid: Grid, error_m: Float) -> None:
    """Colour each floor's panel by the errors [cell], and add the key."""
    steps = BoundaryNorm(ERROR_STEPS_M, 256, extend="max")
    for floor, axes in enumerate(panels):
        mesh = draw_cells(axes, site, grid, error_m, floor, cmap="YlGnBu", norm=steps)
    axes.figure.colorbar(mesh, ax=panels, label="expected error (m)", format="%g", fraction=0.04, pad=0.02)


def _corners(site: Site) -> Float:
    return np.concatenate([storey.outline for storey in site.storeys])


def _draw_stair(axes: Axes, stair: Stair) -> None:
    """Draw its treads and an arrow that points up it, as architects do."""
    corners = np.array(stair.outline)
    treads = np.linspace(corners[[0, 3]], corners[[1, 2]], int(math.dist(stair.start, stair.end) / _TREAD_M) + 2)
    axes.add_collection(LineCollection([*treads, corners[:2], corners[2:]], colors=ZONE, linewidths=0.6, zorder=2.2))
    axes.annotate("", stair.end, stair.start, arrowprops={"arrowstyle": "->", "color": INK}, zorder=2.3)


def _label(axes: Axes, text: str, xy: Float, offset: tuple[float, float], colour: str) -> None:
    axes.annotate(
        text,
        (xy[0], xy[1]),
        offset,
        textcoords="offset points",
        ha="center",
        va="center",
        color=colour,
        fontsize=8,
        path_effects=_HALO,
        parse_math=False,
        zorder=5,
    )
