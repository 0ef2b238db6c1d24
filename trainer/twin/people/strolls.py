"""A stroll over one floor, as on a survey. All figures are assumed."""

import numpy as np
from numpy.random import Generator

from edge.arrays import Float
from edge.site import Site
from edge.site.geometry import barriers, crosses, distance, walkable
from trainer.twin.buildings.places import MARGIN_M, random_points

SPEED_M_S = (0.6, 1.3)  # The range of walking speeds.
PAUSE_S = (1.0, 4.0)  # The range of a pause's length.
PAUSE_CHANCE = 0.25  # At each waypoint.
MAX_LEG_M = 6.0  # The farthest that a walker looks for its next waypoint.
CANDIDATES = 96  # For each waypoint. Many are behind a wall.
REMEMBERED = 200  # The latest waypoints, which a walker avoids. The limit bounds the work on a long walk.
NOVELTY_POWER = 4  # A candidate's chance grows as this power of its distance from them.


def random_walk(site: Site, seconds: float, rng: Generator, rate_hz: float = 10.0, start: Float | None = None) -> Float:
    """Positions [step, 2] by a random waypoint model, which avoids walls and obstacles and prefers new ground."""
    walls = barriers(site)
    times, waypoints = [0.0], [random_points(site, 1, rng)[0] if start is None else start]
    while times[-1] < seconds:
        goal = _next_waypoint(site, walls, np.array(waypoints), rng)
        leg_m = float(np.linalg.norm(goal - waypoints[-1]))
        if leg_m:
            times.append(times[-1] + leg_m / rng.uniform(*SPEED_M_S))
            waypoints.append(goal)
        if not leg_m or rng.random() < PAUSE_CHANCE:
            times.append(times[-1] + rng.uniform(*PAUSE_S))
            waypoints.append(goal)
    steps = np.arange(round(seconds * rate_hz)) / rate_hz
    return np.stack([np.interp(steps, times, axis) for axis in np.array(waypoints).T], axis=1)


def _next_waypoint(site: Site, walls: Float, waypoints: Float, rng: Generator) -> Float:
    """A spot in plain sight, likelier the farther it is from earlier waypoints. If there is none, the last one."""
    here, angle = waypoints[-1], rng.uniform(0, 2 * np.pi, CANDIDATES)
    ahead = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    goals = here + ahead * rng.uniform(0, MAX_LEG_M, (CANDIDATES, 1))
    # The walker's middle and both sides must get through.
    lanes = np.multiply.outer([-0.5, 0, 0.5], ahead[:, ::-1] * [-MARGIN_M, MARGIN_M])
    blocked = crosses(here + lanes, goals + lanes, walls).any(axis=0)
    goals = goals[~blocked & walkable(site, goals) & (distance(walls, goals) > MARGIN_M)]
    if not len(goals):
        return here
    novelty = np.linalg.norm(goals[:, None] - waypoints[-REMEMBERED:], axis=2).min(axis=1) ** NOVELTY_POWER
    return goals[rng.choice(len(goals), p=novelty / novelty.sum())]
