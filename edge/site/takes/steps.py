"""Clocks that were set during a take. In one router's times a step looks like a silence, so the others decide.

A run is a stretch of one router's recording without a long gap.
"""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Float
from edge.csi.frames import FRAME_GAP_S
from edge.site.takes.clocks import AGREEMENT_S, MATCH_S, STEP_AHEAD_S, Clock, describe_duration

LONG_S = 600.0  # Without shared frames, a shorter gap is taken for a device out of range.
SILENCE_S = 1800.0  # A take in which nothing is heard for this long gets a warning.

_MAX_STEPS = 16  # This bounds the work for one log.
_LONG_GAP_INTERVALS = 20  # In a slow log, a long gap must also last this many of its usual intervals.


@dataclass(frozen=True)
class Step:
    """A clock jumped by `size_s` between its readings at `before` and `after`."""

    before: float
    after: float
    size_s: float
    was_right: bool  # The times before it agree with other routers', so the later ones are moved, not the earlier.

    def __call__(self, time: Float) -> Float:
        """The times without the step."""
        later = abs(time - self.after) < abs(time - self.before)
        shift = later.astype(float) if self.was_right else later - 1.0
        return time - self.size_s * shift


def steps_by_frames(clock: Clock, others: list[Clock], step_times: list[float]) -> list[Step]:
    """Take out of a clock, and list, the gaps across which its offset from another router's changes.

    At `step_times` a step has been taken out roughly, and what is left of it may have either sign.
    """
    steps: list[Step] = []
    gaps = np.array(sorted([*clock.gaps.tolist(), *([at - FRAME_GAP_S, at] for at in step_times)])).reshape(-1, 2)
    steadiest = sorted(others, key=lambda other: np.diff(other.gaps).max(initial=0)) if len(gaps) else []
    for k in range(len(gaps)):
        (before, after), last = gaps[k].tolist(), gaps[k + 1 :, 0].min(initial=np.inf)
        early = clock.between(-np.inf, before + MATCH_S / 4)
        late_parts = (clock.between(after - MATCH_S / 4, end) for end in (last, np.inf))
        offsets = (_offsets(early, late, other, after - before) for late in late_parts for other in steadiest)
        was, now = next(filter(None, offsets), (0.0, 0.0))
        if after - before < AGREEMENT_S:  # One of the `step_times`.
            stepped = now - was < -MATCH_S
        else:  # A step forward, which can be no longer than the silence that it seemed to be.
            stepped = AGREEMENT_S <= now - was < after - before + AGREEMENT_S
        if stepped:
            steps.append(Step(before, after, now - was, abs(was) < AGREEMENT_S))
            clock.retime(steps[-1])
            gaps = steps[-1](gaps)
    return steps


def _offsets(early: Clock, late: Clock, other: Clock, gap_s: float) -> tuple[float, float] | None:
    """How far the parts before and after a gap are ahead of another clock; None if either shares no frame with it.

    Where wrapped sequence numbers allow several answers, equal offsets are preferred.
    """
    if (was := early.ahead_of(other)) is None or (now := late.ahead_of(other, (was, was + gap_s))) is None:
        return None
    return early.ahead_of(other, (now, now - gap_s, was)) or 0.0, now


def step_by_spans(runs: Float, others: list[Float], interval_s: float) -> Step | None:
    """A step in one router's runs [run, start end], which are in order of recording, given the other routers' runs.

    It shows as a run that no other router shares, and that fits where another heard the device and this one did not.
    """
    theirs = np.concatenate([np.zeros((0, 2)), *others])
    overlaps = (runs[:, :1] <= theirs[:, 1] + interval_s) & (theirs[:, 0] <= runs[:, 1:] + interval_s)
    shared = np.count_nonzero(overlaps, axis=1) > 0
    for k in np.flatnonzero(shared[:-1] != shared[1:]):
        (first, before), (after, last) = runs[k], runs[k + 1]
        if shared[k]:
            room_s, needed_s = theirs[theirs[:, 0] <= before, 1].max() - before, last - after
        else:
            room_s, needed_s = after - theirs[theirs[:, 1] >= after, 0].min(), before - first
        if room_s >= (needed_s + interval_s) / 2 and abs(after - before) > room_s:
            return Step(before, after, after - before - interval_s, bool(shared[k]))
    return None


def long_gaps(time: Float, interval_s: float) -> Float:
    """The long gaps [gap, before after] in rising times."""
    at = np.flatnonzero(np.diff(time) > max(LONG_S, _LONG_GAP_INTERVALS * interval_s))
    return np.column_stack([time[at], time[at + 1]])


def runs_between(start: float, gaps: Float, end: float) -> Float:
    """The runs [run, start end] that rising gaps [gap, before after] leave."""
    return np.concatenate([[start], gaps.ravel(), [end]]).reshape(-1, 2)


def shared_steps(time: Float, router: Float, interval_s: float) -> list[Step]:
    """The steps of one clock that stamped all the routers' rising times: months, as when NTP sets it."""
    return [
        Step(time[at], time[at + 1], time[at + 1] - time[at] - interval_s, was_right=False)
        for at in np.flatnonzero(np.diff(time) > STEP_AHEAD_S)[:_MAX_STEPS]
        if 2 * len(np.intersect1d(router[: at + 1], router[at + 1 :])) > len(np.unique(router))
    ]


def silences(runs: list[Float]) -> list[str]:
    """A warning if all routers' runs [run, start end] leave a long gap, which may be a step of all their clocks."""
    start, end = np.sort(np.concatenate([np.zeros((0, 2)), *runs]), axis=0).T
    if (longest := (start[1:] - end[:-1]).max(initial=0)) < SILENCE_S:
        return []
    return [
        f"nothing is heard for {describe_duration(longest)}; if a clock was wrong, set it with NTP and record again"
    ]


def describe_step(size_s: float) -> str:
    way = "ahead" if size_s > 0 else "back"
    return f"was set while recording, {way} by {describe_duration(size_s)}; the step is taken out"
