"""Routers' clocks, put on one time base. A router's clock is years off until NTP sets it, and never exact."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from edge.arrays import Float, Int
from edge.csi.frames import FRAME_GAP_S, unnumbered

# A threshold that is too low moves a clock that was right, and one too high leaves a wrong clock.
AGREEMENT_S = 1.0  # Clocks that are this close count as one, and as right.
STEP_BACK_S, STEP_AHEAD_S = 1.0, 30 * 86_400.0  # More than this between two records is the clock being set.
APART_S = 60.0  # Routers known to have recorded together, whose times lie this far apart, have a wrong clock.
FAR_APART_S = 12 * 3600.0  # The same if that is not known, since a router may come into range late.
MATCH_S = 0.05  # One frame's times at two routers differ by their clocks' offset, to within this.

# These bound the memory and the time that a take of any length needs.
_MAX_FRAMES = 4096  # Remembered of each router.
_MAX_PAIRS = 1 << 16  # Of frames that are compared between two routers.
_MAX_GAPS = 16  # The longest silences are kept, since each may hide a step of the clock.

_SHORTEST_GAP_S = 2.0  # A shorter silence is not examined.
_ZONE_S = 1800.0  # Nearly all time zones differ by multiples of this.
_SEQUENCE_BITS = 12  # Of 802.11's sequence number.
_SOONEST_WRAP_S = 2.0  # A sender is assumed to need this long to use every number: about 2,000 frames a second.
_SHUFFLE = 2531  # Multiplying by an odd number permutes the sequence numbers.


@dataclass
class StepRemover:
    """Takes the steps out of one clock's times, which come in blocks, so that they go on from its first setting.

    Adding `stepped_s` to the result gives the times by its last setting.
    """

    stepped_s: float = 0.0  # The sum of the steps so far.
    step_times: list[float] = field(default_factory=list)  # The corrected time just after each of the first steps.
    _last: float | None = None

    def __call__(self, time: Float) -> Float:
        gap = time - np.concatenate([[time[0] if self._last is None else self._last], time[:-1]])
        step = (gap < -STEP_BACK_S) | (gap > STEP_AHEAD_S)
        stepped_s = self.stepped_s + np.where(step, gap - FRAME_GAP_S, 0).cumsum()
        self._last, self.stepped_s = time[-1], stepped_s[-1]
        self.step_times += (time[step] - stepped_s[step])[: _MAX_GAPS - len(self.step_times)].tolist()
        return time - stepped_s


@dataclass
class Clock:
    """When one router recorded, and when it heard some frames that other routers may have heard too."""

    start: float = np.inf
    end: float = -np.inf
    _keys: Int = field(default_factory=lambda: np.zeros(0, np.int64))  # Sender and sequence number.
    _times: Float = field(default_factory=lambda: np.zeros(0))
    _thinning: int = 0  # One sequence number in 2^_thinning is kept.
    gaps: Float = field(default_factory=lambda: np.zeros((0, 2)))  # [gap, before after], rising.

    @property
    def numbered(self) -> bool:
        """Whether its frames have sequence numbers."""
        return len(self._keys) > 0

    def add(self, time: Float, sender: Int, sequence: Int) -> None:
        """Note datagrams. As they grow many, ever fewer sequence numbers are kept: the same ones at every router."""
        before = np.concatenate([[self.end if self.start <= self.end else time[0]], time[:-1]])
        if (silent := time - before > _SHORTEST_GAP_S).any():
            gaps = np.concatenate([self.gaps, np.column_stack([before[silent], time[silent]])])
            self.gaps = gaps[np.sort((gaps[:, 0] - gaps[:, 1]).argsort()[:_MAX_GAPS])]
        self.start, self.end = min(self.start, time.min()), max(self.end, time.max())
        keys = sender << _SEQUENCE_BITS | sequence
        order = keys.argsort(kind="stable")
        keys, time = keys[order], time[order]
        border = np.ones(len(keys) + 1, bool)
        border[1:-1] = (keys[1:] != keys[:-1]) | (time[1:] - time[:-1] > _SOONEST_WRAP_S)
        first, last = border[:-1].nonzero()[0], border[1:].nonzero()[0]
        # A number that stays for longer than one frame and its retries is from a sender that does not number them.
        first = first[(time[last] - time[first] < MATCH_S) & ~unnumbered(sequence[order[first]])]
        self._keys = np.concatenate([self._keys, keys[first]])
        self._times = np.concatenate([self._times, time[first]])
        while len(self._keys) > _MAX_FRAMES and self._thinning < _SEQUENCE_BITS:
            self._thinning += 1
            self._thin()
        if self._thinning:
            self._thin()

    def retime(self, change: Callable[[Float], Float]) -> None:
        """Apply a change to every time that is remembered."""
        self.start, self.end = change(np.array([self.start, self.end])).tolist()
        self._times, self.gaps = change(self._times), change(self.gaps)

    def between(self, start: float, end: float) -> "Clock":
        """The part from one time to another."""
        kept = (start <= self._times) & (self._times <= end)
        return Clock(max(start, self.start), min(end, self.end), self._keys[kept], self._times[kept])

    def _thin(self) -> None:
        # The numbers are shuffled, so that it does not matter if a sender uses only some of them.
        numbers = 1 << _SEQUENCE_BITS
        shuffled = (self._keys & (numbers - 1)) * _SHUFFLE % numbers
        kept = np.flatnonzero(shuffled <= numbers >> self._thinning)[: _MAX_FRAMES * 2]
        self._keys, self._times = self._keys[kept], self._times[kept]

    def ahead_of(self, other: "Clock", likely: Sequence[float] = (0.0,)) -> float | None:
        """Seconds by which this clock is ahead of the other; None if they share no frame.

        Each pair of frames with the same sender and number votes for the difference of its times. The result is the
        median of the window, MATCH_S wide, with the most votes. Numbers wrap, so a steady sender matches at several
        offsets: the first `likely` one that has a third of the most votes is preferred.
        """
        order = other._keys.argsort(kind="stable")
        first, last = (other._keys[order].searchsorted(self._keys, side) for side in ("left", "right"))
        every = 1 + int((last - first).sum()) // _MAX_PAIRS
        first, count, times = first[::every], (last - first)[::every], self._times[::every]
        if not count.any():
            return None
        theirs = order[np.arange(count.sum()) + np.repeat(first - count.cumsum() + count, count)]
        offsets = np.sort(np.repeat(times, count) - other._times[theirs])
        votes = offsets.searchsorted(offsets + MATCH_S) - np.arange(len(offsets))
        favoured = ((abs(offsets - offset) < AGREEMENT_S) & (3 * votes >= votes.max()) for offset in likely)
        best = (votes * next((rows for rows in favoured if rows.any()), 1)).argmax()
        return float(offsets[best + votes[best] // 2])


def corrections(clocks: list[Clock], together: bool = False) -> Float:
    """Seconds to add to each router's times. The clock that most routers agree on wins, and in a tie the latest.

    `together` says that the routers are taken to have heard the device at the same time, even if they share no frame.
    """
    correction = np.zeros(len(clocks))
    groups = []
    unplaced = sorted(range(len(clocks)), key=lambda index: -len(clocks[index]._keys))
    while unplaced:
        ahead = {unplaced.pop(0): 0.0}
        linked = list(ahead)
        for known in linked:  # Grows on the way: a router may share frames only with its neighbours.
            for index in unplaced.copy():
                if (offset := clocks[index].ahead_of(clocks[known])) is not None:
                    ahead[index] = ahead[known] + offset
                    unplaced.remove(index)
                    linked.append(index)
        offsets = np.array(list(ahead.values()))
        agreeing = abs(offsets - offsets[:, None]) < AGREEMENT_S
        majority = agreeing[np.lexsort((offsets, agreeing.sum(axis=1)))[-1]]
        correction[linked] = np.median(offsets[majority]) - offsets
        groups.append(linked)
    if len(groups) > 1:
        spans = np.array([(clock.start, clock.end) for clock in clocks])
        _align_groups(groups, spans, correction, APART_S if together else FAR_APART_S)
    return correction


def _align_groups(groups: list[list[int]], spans: Float, correction: Float, apart_s: float) -> None:
    """Groups of routers that share no frame keep their clocks, unless they seem to have recorded at another time."""
    spans = spans + correction[:, None]
    start = np.array([spans[group, 0].min() for group in groups])
    end = np.array([spans[group, 1].max() for group in groups])
    gap, longest = start - end[:, None], (end - start).max()
    zones = np.round((start - start[:, None]) / _ZONE_S) * _ZONE_S
    # Recordings that begin and end at the same minute of different hours are in different time zones.
    mismatch = np.maximum(abs(start - start[:, None] - zones), abs(end - end[:, None] - zones))
    other_zone = (mismatch < _SHORTEST_GAP_S) & (gap > max(APART_S, longest))
    together = (gap < max(apart_s, longest)) & ~other_zone
    together &= together.T
    for _ in range(len(groups).bit_length()):  # The transitive closure.
        together = together @ together
    majority = together[np.lexsort((start, together @ [len(group) for group in groups]))[-1]]
    for group, companions, stays in zip(groups, together, majority, strict=True):
        if not stays:
            middles = [(start[rows].min() + end[rows].max()) / 2 for rows in (majority, companions)]
            correction[group] += middles[0] - middles[1]


def describe_offset(seconds: float) -> str:
    """A correction as `8.4 years behind`."""
    return f"{describe_duration(seconds)} {'behind' if seconds > 0 else 'ahead'}"


def describe_duration(seconds: float) -> str:
    units = {"years": 365.25 * 86_400, "days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((unit for unit, size in units.items() if abs(seconds) >= size), "seconds")
    return f"{abs(seconds) / units[unit]:.1f} {unit}"
