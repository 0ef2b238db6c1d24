"""The map of power: what the plan predicts of it, and where it says that a router without a position is.

This is log-distance path loss with the twin's shadowing:

    P = a + b (-10 log10 distance) + c (the twin's excess over free space) + d sqrt(slabs between) + residual
"""

import numpy as np
from scipy.special import softmax

from edge.arrays import Float
from edge.locate.model.power_maps import PowerMaps
from edge.site import Site
from trainer.methods.default.model.level_maps import POWER, LevelMap, fit_map
from trainer.methods.default.model.places import Places
from trainer.methods.default.model.radio_map import RadioMap

TRIED_POSITIONS = 400  # For a router without one. In a floor of 100 square metres they are half a metre apart.
USUAL_HEIGHT = 0.7  # Of such a router, as a share of the ceiling's.
REFERENCE_M = 4  # The distance whose power is the map's offset. At a usual distance, offset and slope are independent.
NEAREST_M = 0.5  # Nearer than this, the power is taken to rise no further.
DEEPEST_SHADOW_DB = 20.0  # The twin's loss beyond this is not believed, since the rooms' scatter fills it in.
SLAB_DB, OUTER_WALL_DB = 18.0, 12.0  # Usual losses. They deepen that limit, and stand in for a router without a twin.
STRENGTH_DB = 5.0  # How much stronger or weaker than the surveyor's a device may be.
OUTSIDE_DB = 4.0  # A further error at places outside, as no survey goes there and the plan has no windows.


def fit_power(radio_map: RadioMap, basis: Float, statistics: Float) -> LevelMap:
    """Over the radio map's places, from a survey's sufficient statistics [3, router, cell]."""
    site, places = radio_map.site, radio_map.places
    predictors, unexplained = np.zeros((len(site.routers), len(places), 3)), np.zeros((len(site.routers), len(places)))
    for index, router in enumerate(site.routers):
        floor = site.floor_index(router.floor)
        slabs = abs(places.floor - floor)
        loss_db = SLAB_DB * np.sqrt(slabs) + OUTER_WALL_DB * places.outdoors  # Each further slab takes less.
        if router.position:
            spreading = log_distance(site, np.array([router.position]), floor, places)[0]
            excess = radio_map.traced_paths[index].power_db - 2 * spreading
            excess = (excess - np.percentile(excess[loss_db == 0], 75)).clip(-DEEPEST_SHADOW_DB - loss_db)
        else:
            positions, chance = position_posterior(radio_map, index, statistics[:, index])
            each = log_distance(site, positions, floor, places)
            spreading, excess = chance @ each, -loss_db
            unexplained[index] = POWER.coefficients[1] ** 2 * (chance @ np.square(each - spreading))
        predictors[index] = np.column_stack([spreading, excess, np.sqrt(slabs)])
    return fit_map(POWER, predictors, unexplained + OUTSIDE_DB**2 * places.outdoors, basis, statistics)


def power_maps(power: LevelMap, cells: int) -> PowerMaps:
    """What the hub's filter needs of the map."""
    mean, uncertainty, _ = (each.numpy() for each in power.moments().at(slice(cells)))
    return PowerMaps(mean, np.sqrt(uncertainty), max(power.prior.common, STRENGTH_DB))


def log_distance(site: Site, positions: Float, floor: int, places: Places) -> Float:
    """-10 log10(distance / REFERENCE_M) [position, place], from routers at `positions` [position, 3] of a floor."""
    routers, devices = np.add(positions, [0, 0, site.elevations[floor] - site.device_height]), places.points(site)
    squared = np.square(routers).sum(1)[:, None] + np.square(devices).sum(1) - 2 * routers @ devices.T
    return -5 * np.log10(squared.clip(NEAREST_M**2) / REFERENCE_M**2)


def position_posterior(radio_map: RadioMap, index: int, statistics: Float) -> tuple[Float, Float]:
    """Positions [position, 3] for a router and the chance of each, from the `statistics` [3, cell] of its power."""
    floor = radio_map.site.floor_index(radio_map.site.routers[index].floor)
    storey = radio_map.site.storey(floor)
    low, high = np.min(storey.outline, 0), np.max(storey.outline, 0)
    counts = np.ceil((high - low) * np.sqrt(TRIED_POSITIONS / (high - low).prod())).astype(int).clip(2, TRIED_POSITIONS)
    lines = [*map(np.linspace, low, high, counts), np.array([USUAL_HEIGHT * storey.height])]
    positions = np.stack(np.meshgrid(*lines), -1).reshape(-1, 3)
    own = np.flatnonzero(radio_map.grid.storey == floor)
    count, total, _ = statistics[:, own]
    if count.sum() < 1:
        return positions, np.full(len(positions), 1 / len(positions))
    # The marginal likelihood of a regression on distance, with any offset and the usual prior on its slope.
    predictor = log_distance(radio_map.site, positions, floor, radio_map.places[own])
    predictor -= (predictor @ count / count.sum())[:, None]
    noise = POWER.noise**2 + POWER.residual**2
    slope, slope_variance = POWER.coefficients[1], POWER.site_spread[1] ** 2
    precision = np.square(predictor) @ count / noise + 1 / slope_variance
    evidence = np.square(predictor @ total / noise + slope / slope_variance) / precision / 2 - np.log(precision) / 2
    return positions, softmax(evidence)
