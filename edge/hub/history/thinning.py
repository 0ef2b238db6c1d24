"""From a look at each device every second to the few spots that are worth keeping. Time is an argument.

A device's spot lasts until it has moved by MOVED_M, or its label changes. Each new spot costs one of the device's
tokens, which come back at a fixed rate. That bounds the history's size however wildly a device moves.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from edge.hub.history.labels import Label, Selection

MOVED_M = 0.5
TOKEN_S, MOST_TOKENS = 10.0, 1800  # So at most 8,640 spots a day, and a rested device's walk is kept whole.
KEPT_TOKENS = (
    300  # The last ones pay only for a change of label, so that the timeline stays whole when a trail is thin.
)
LONGEST_S = 3600.0  # A longer spot is split, so that a query need look back no further than this.
GAP_S = 10.0  # A longer time between two looks is a gap in the history.


class Spot(NamedTuple):
    """A device was here from `time` to `until`, in Unix seconds."""

    time: float
    until: float
    x: float
    y: float
    label: Label


@dataclass
class _Track:
    counted_at: float
    tokens: float = MOST_TOKENS
    spot: Spot | None = None


class Thinner:
    def __init__(self) -> None:
        self._tracks: dict[int, _Track] = {}
        self._changed: dict[tuple[int, float], Spot] = {}  # By the device's key and the spot's time.

    def __len__(self) -> int:
        """How many spots wait to be taken."""
        return len(self._changed)

    def look(self, label: Label, x: float, y: float, now: float) -> None:
        track = self._tracks.get(label.key) or self._tracks.setdefault(label.key, _Track(now))
        track.tokens = min(track.tokens + max(now - track.counted_at, 0) / TOKEN_S, MOST_TOKENS)
        track.counted_at, spot = now, track.spot
        if spot and 0 <= now - spot.until <= GAP_S:
            spot = track.spot = self._changed[label.key, spot.time] = spot._replace(until=now)
            moved = math.hypot(x - spot.x, y - spot.y) >= MOVED_M and track.tokens >= KEPT_TOKENS + 1
            if label == spot.label and not moved and now - spot.time < LONGEST_S - GAP_S:
                return
        track.spot = None
        if track.tokens >= 1:
            track.tokens -= 1
            track.spot = self._changed[label.key, now] = Spot(now, now, x, y, label)

    def lose(self, key: int) -> None:
        """The device is away, or the hub does not know where it is."""
        if track := self._tracks.get(key):
            track.spot = None

    def take(self) -> list[Spot]:
        """The spots that are new, or last longer than when they were last taken."""
        spots, self._changed = list(self._changed.values()), {}
        return spots

    def drop(self, doomed: Selection) -> None:
        self._changed = {at: spot for at, spot in self._changed.items() if not doomed(spot.label)}
        for track in self._tracks.values():
            if track.spot and doomed(track.spot.label):
                track.spot = None
