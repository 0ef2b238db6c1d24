"""Walks through a whole building: a stroll on each floor, and the stairs or a lift between them."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from edge.arrays import Bool, Float, Int
from edge.site import Site
from edge.site.geometry import area, barriers, crosses, distance, walkable
from trainer.twin.buildings.places import MARGIN_M, free_floor, random_points
from trainer.twin.buildings.plane import as_complex, as_xy
from trainer.twin.people.strolls import random_walk

WALKING_M_S, CLIMBING_M_S = 1.0, 0.5  # Measured on the plan. Assumed.
LIFT_S = 4.0  # From one floor to the next. Assumed.
STROLLING_SHARE = 0.6  # The share of a walk's time that is not spent on the way to another floor, roughly.
LATTICE_M = 0.2  # Between the nodes among which a way is sought, so that some lie in every doorway.
MAX_NODES = 20_000  # A larger floor gets a coarser lattice, which bounds the work.
CRAMPED_COST = 4  # How many times as much a step beside a wall costs, since people keep off walls where they can.
STEP_OFF_M = 0.3  # From a stair's end to its landing.
LIFT_TRIES = 64  # Random spots on the next floor, among which one is sought that this floor has too.


class Route(NamedTuple):
    xy: Float  # [step, 2]
    floor: Int  # [step]. It changes halfway up a stair.
    climb: Float  # [step]: metres above that floor, or below it on the upper half of a stair.


def building_walk(site: Site, seconds: float, rng: Generator, rate_hz: float = 10.0) -> Route:
    """Someone who strolls on each floor in turn, from the lowest to the highest."""
    count, steps = len(site.elevations), round(seconds * rate_hz)
    floors = [free_floor(site, index) for index in range(count)]
    if count == 1:
        return _on_floor(random_walk(floors[0], seconds, rng, rate_hz), 0)
    legs = [_on_floor(random_points(floors[0], 1, rng), 0)]
    for here, there in itertools.pairwise(range(count + 1)):
        if (left := steps - sum(len(leg.xy) for leg in legs)) <= 0:
            break
        stroll_s = left / rate_hz if there == count else STROLLING_SHARE * seconds / count
        legs.append(_on_floor(random_walk(floors[here], stroll_s + 1 / rate_hz, rng, rate_hz, legs[-1].xy[-1]), here))
        if len(legs[-1].xy) < left:
            start = legs[-1].xy[-1]
            by_stair = _by_stair(site, floors, here, there, start, rate_hz)
            legs += by_stair or _by_lift(floors, here, there, start, rng, rate_hz)
    return Route(*(np.concatenate(column)[:steps] for column in zip(*legs, strict=True)))


def way_between(
    site: Site, start: tuple[Float, int], goal: tuple[Float, int], rng: Generator, rate_hz: float
) -> Route | None:
    """The shortest way from one position and floor to another, if there is one."""
    floors = [free_floor(site, index) for index in range(len(site.elevations))]
    legs, up = [_on_floor(start[0][None], start[1])], 1 if goal[1] > start[1] else -1
    for here in range(start[1], goal[1], up):
        xy = legs[-1].xy[-1]
        by_stair = _by_stair(site, floors, here, here + up, xy, rate_hz)
        if not by_stair and any(site.floor_index(stair.floors[0]) == min(here, here + up) for stair in site.stairs):
            return None
        legs += by_stair or _by_lift(floors, here, here + up, xy, rng, rate_hz)
    if (way := _shortest_way(floors[goal[1]], legs[-1].xy[-1], goal[0][None], MARGIN_M)) is None:
        return None
    legs.append(_on_floor(_paced(way, WALKING_M_S / rate_hz), goal[1]))
    return Route(*(np.concatenate(column) for column in zip(*legs, strict=True)))


def facing(xy: Float) -> Float:
    """The direction [step] of the latest step, in radians. A pause keeps it."""
    steps = np.diff(xy, axis=0, append=xy[-1:])
    latest = np.maximum.accumulate(np.arange(len(xy)) * steps.any(axis=1))
    return np.arctan2(steps[latest, 1], steps[latest, 0])


def _shortest_way(floor: Site, start: Float, goals: Float, elbow_m: float = 0.0) -> Float | None:
    """The waypoints [waypoint, 2] from `start` to the nearest of `goals` [goal, 2], by Dijkstra's algorithm, if any."""
    walls, (spacing, lattice, cramped, pairs) = barriers(floor), _lattice(floor)
    nodes, ends = np.vstack([start, goals, lattice]), 1 + len(goals)
    near = np.argwhere(np.triu(np.linalg.norm(nodes[:ends, None] - nodes, axis=2) <= 1.5 * spacing, 1))
    one, other = np.vstack([near[~crosses(nodes[near[:, 0]], nodes[near[:, 1]], walls)], pairs + ends]).T
    cramped = np.where(np.append(distance(walls, nodes[:ends]) < MARGIN_M, cramped), CRAMPED_COST, 1)
    length = np.linalg.norm(nodes[one] - nodes[other], axis=1) + 1e-9  # A sparse matrix has no edges of length 0.
    cost = length * np.maximum(cramped[one], cramped[other])
    graph = csr_matrix((cost, (one, other)), (len(nodes), len(nodes)))
    metres, previous = dijkstra(graph, directed=False, indices=0, return_predecessors=True)
    way = [1 + metres[1 : 1 + len(goals)].argmin()]
    if np.isinf(metres[way[0]]):
        return None
    while way[-1]:
        way.append(previous[way[-1]])
    return _straightened(nodes[way[::-1]], walls, elbow_m)


@lru_cache(maxsize=16)
def _lattice(floor: Site) -> tuple[float, Float, Bool, Int]:
    """The spacing, the nodes [node, 2], which of them are beside a wall, and the pairs [pair, 2] that a step joins."""
    walls, low, high = barriers(floor), np.min(floor.outline, axis=0), np.max(floor.outline, axis=0)
    spacing = max(LATTICE_M, np.sqrt(area(floor.outline) / MAX_NODES))
    nodes = np.stack(np.meshgrid(*map(np.arange, low + spacing / 2, high, [spacing] * 2)), axis=-1).reshape(-1, 2)
    nodes = nodes[walkable(floor, nodes)]
    pairs = KDTree(nodes).query_pairs(1.5 * spacing, output_type="ndarray")  # This takes in the diagonals.
    clear = ~crosses(nodes[pairs[:, 0]], nodes[pairs[:, 1]], walls)
    return spacing, nodes, distance(walls, nodes) < MARGIN_M, pairs[clear]


def _straightened(waypoints: Float, walls: Float, elbow_m: float) -> Float:
    """The way without the waypoints that someone would skip who looks ahead, and needs this much room on each side."""
    kept = [0]
    while kept[-1] < len(waypoints) - 1:
        here, ahead = waypoints[kept[-1]], waypoints[kept[-1] + 2 :]
        lanes = as_xy(np.outer([-1j, 0, 1j], elbow_m * np.exp(1j * np.angle(as_complex(ahead - here)))))
        blocked = crosses(here + lanes, ahead + lanes, walls).any(0)
        kept.append(kept[-1] + 1 + int(np.append(blocked, True).argmax()))
    return waypoints[kept]


def _by_stair(site: Site, floors: list[Site], here: int, there: int, start: Float, rate_hz: float) -> list[Route]:
    """The legs to the nearest stair between the two floors and along it, if one can be reached."""
    flights = []
    for stair in site.stairs:
        if set(stair.floors) == {site.floors[here].name, site.floors[there].name}:
            first, last = np.array([stair.start, stair.end])[:: 1 if here < there else -1]
            off = (last - first) * STEP_OFF_M / np.linalg.norm(last - first)
            if walkable(floors[here], first - off) and walkable(floors[there], last + off):
                flights.append([first - off, last + off])
    if not flights or (way := _shortest_way(floors[here], start, np.array(flights)[:, 0])) is None:
        return []
    flight = np.array(next(each for each in flights if (each[0] == way[-1]).all()))
    xy = _paced(flight, CLIMBING_M_S / rate_hz)
    done = np.linspace(0, 1, len(xy))
    climb = (done - (done > 0.5)) * (site.elevations[there] - site.elevations[here])
    return [_on_floor(_paced(way, WALKING_M_S / rate_hz), here), Route(xy, np.where(done > 0.5, there, here), climb)]


def _by_lift(floors: list[Site], here: int, there: int, start: Float, rng: Generator, rate_hz: float) -> list[Route]:
    """The legs to a spot that both floors have, and a wait there. If they share none, the walker jumps."""
    spots = random_points(floors[there], LIFT_TRIES, rng)
    shared = spots[walkable(floors[here], spots)]
    if not len(shared) or (way := _shortest_way(floors[here], start, shared)) is None:
        return [_on_floor(spots[:1], there)]
    waiting = np.tile(way[-1], (round(LIFT_S / 2 * rate_hz) + 1, 1))
    return [_on_floor(_paced(way, WALKING_M_S / rate_hz), here), _on_floor(waiting, here), _on_floor(waiting, there)]


def _paced(waypoints: Float, stride_m: float) -> Float:
    """Positions along a way, at most a stride apart. Every waypoint is one of them, so no step cuts a corner."""
    legs = (np.linspace(a, b, int(np.linalg.norm(b - a) / stride_m) + 2)[1:] for a, b in itertools.pairwise(waypoints))
    return np.vstack([waypoints[:1], *legs])


def _on_floor(xy: Float, floor: int) -> Route:
    return Route(xy, np.full(len(xy), floor), np.zeros(len(xy)))
