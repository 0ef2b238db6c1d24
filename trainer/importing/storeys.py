"""The floors of a table of fingerprints: which reading is on which, and how high each lies."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Float, Int
from edge.errors import InputError
from edge.site import Floor
from edge.site.building import SLAB_M
from edge.site.plantables import MAX_TABLES
from edge.text import fold, listed
from trainer.importing.choices import Choices, find
from trainer.importing.plans import distinct, usable_name

log = logging.getLogger(__name__)

STOREY_M = Floor.height + SLAB_M
APART_M = 2 * STOREY_M / 3  # Heights that differ by less are on one floor.
TALLEST_M = 2 * STOREY_M  # A larger rise passes a floor that was not surveyed.

_BAND_M, _RARE = 0.5, 0.1  # A band of heights with under this share of the fullest one's readings may be on a stair.
# Only the order of these levels matters much, so an attic's is simply high.
_LEVELS = {-1: "cellar basement ug", 0: "ground g eg lower main downstairs", 1: "upper upstairs og", 9: "attic loft dg"}
_WORDS = {word: level for level, words in _LEVELS.items() for word in words.split()}
_WORDS |= {word: level for level, word in enumerate(("first", "second", "third", "fourth", "fifth"), 1)}


def stack(floor: Int, names: list[str], z: Float, choices: Choices, source: Path) -> tuple[Int, list[dict[str, Any]]]:
    """Each reading's floor, and the floors' tables from the lowest.

    `floor` [reading] indexes the `names`. If there are none, heights `z` [reading] that lie apart tell the floors.
    """
    used, floor = np.unique(floor, return_inverse=True)
    names = [names[k] for k in used]
    if names == [""] and np.isfinite(z).any():
        floor = _by_height(z, source)
        names = [str(k) for k in range(floor.max() + 1)]
    if len(names) > MAX_TABLES["floor"]:
        raise InputError(f"{source}: has {len(names)} floors, over the limit of {MAX_TABLES['floor']}; split the table")
    given = {find(name, names, "floor", source): metres for name, metres in choices.elevations.items()}
    elevations = np.zeros(len(names)) if len(given) == len(names) else _elevations(floor, names, z, source)
    elevations[list(given)] = list(given.values())
    order = elevations.argsort(kind="stable")
    spelt = distinct(usable_name(names[k], addressable=False) for k in order)
    rises = np.diff(elevations[order], append=np.inf)
    heights = np.where(rises < TALLEST_M - SLAB_M, rises - SLAB_M, Floor.height)
    tables = zip(spelt, elevations[order].round(3).tolist(), heights.round(3).tolist(), strict=True)
    return order.argsort()[floor], [dict(zip(("name", "elevation", "height"), each, strict=True)) for each in tables]


def level_of(name: str) -> int | None:
    """The storey that a name like `2`, `F3`, `B1` or `ground` stands for."""
    if match := re.fullmatch(r"(\D*?)(-?\d{1,3})(\D*)", fold(name)):
        below = {"b", "basement", "ug"} & {match[1].strip(" _-"), match[3].strip(" .")}
        return -abs(int(match[2])) if below else int(match[2])
    return next((_WORDS[word] for word in re.split(r"[\W_]+", fold(name)) if word in _WORDS), None)


def _by_height(z: Float, source: Path) -> Int:
    """Floors [reading], from the gaps between common heights. A reading without one stays on the floor before it."""
    known = np.isfinite(z)
    z = z[np.maximum.accumulate(np.where(known, np.arange(len(z)), known.argmax()))]
    heights, index = np.unique(z, return_inverse=True)
    if len(heights) > 1 and heights[0] <= 0 and (np.diff(heights) == 1).all() and not heights[0] % 1:
        log.warning("%s: z counts in ones, so it is read as the floor; if it is a height, give --column z=", source)
        return index
    _, band, counts = np.unique((z / _BAND_M).round(), return_inverse=True, return_counts=True)
    lowest = heights[np.diff(heights, prepend=-np.inf) > APART_M]  # A floor that was barely surveyed is no stair.
    common = np.unique(np.append(z[counts[band] >= _RARE * counts.max()], lowest))
    gaps = np.flatnonzero(np.diff(common) > APART_M)
    if max(map(np.ptp, np.split(common, gaps + 1))) > APART_M:
        remedy = "if it spans floors, add a column of them"
        log.warning("%s: z runs from %g to %g m without a gap between floors; %s", source, z.min(), z.max(), remedy)
    return ((common[gaps] + common[gaps + 1]) / 2).searchsorted(z)


def _elevations(floor: Int, names: list[str], z: Float, source: Path) -> Float:
    """Metres [floor] above the lowest: by the readings' heights if those lie apart, and else by the names."""
    own = [z[(floor == k) & np.isfinite(z)] for k in range(len(names))]
    if all(map(len, own)) and (np.diff(np.sort(usual := np.array(list(map(np.median, own))))) > APART_M).all():
        return usual - usual.min()
    levels = np.array([level_of(name) for name in names], float)
    if len(names) > 1 and (np.isnan(levels).any() or len(set(levels)) < len(levels)):
        levels = np.arange(len(names))
        problem = f"the floors are stacked as they come, from the lowest: {listed(names)}"
        log.warning("%s: %s; if that is wrong, give --floor NAME=METRES", source, problem)
    steps = np.diff(np.sort(levels)).clip(1, 3)  # A floor or two may not have been surveyed.
    return (np.append(0, steps).cumsum() * STOREY_M)[levels.argsort().argsort()]
