"""The clocks of a log. Its rows have no sequence numbers, so only their times and their order are evidence."""

from collections.abc import Sequence

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.site.takes.clocks import APART_S, STEP_AHEAD_S, Clock, StepRemover, corrections
from edge.site.takes.steps import describe_step, long_gaps, runs_between, shared_steps, silences, step_by_spans
from edge.text.times import usual_interval

# A group of a router's rows is taken for a slip of the logger if it is this small, in number and against the largest.
_MAX_STRAYS, _MAX_STRAY_SHARE = 3, 0.1
_MAX_RUNS = 16  # A log with more long gaps is of a device that seldom sends.
_DEFAULT_INTERVAL_S = 1.0  # Between readings. It is assumed where the rows do not show it.


def strays(time: Float, router: Float) -> Bool:
    """Lone rows whose times are months from all their router's others."""
    stray = np.zeros(len(time), bool)
    if len(time) and np.ptp(time) > STEP_AHEAD_S:
        for own in _rows_by_router(router).values():
            own = own[time[own].argsort()]
            run = np.concatenate([[0], np.cumsum(np.diff(time[own]) > STEP_AHEAD_S)])
            sizes = np.bincount(run)
            stray[own] = sizes[run] <= min(_MAX_STRAYS, _MAX_STRAY_SHARE * sizes.max())
    return stray


def correct_clocks(time: Float, router: Float, names: Sequence[str], problems: list[str]) -> dict[int, float]:
    """Put times, in the file's order, on one clock, in place, and return the seconds added to each router's.

    Steps that all routers share are taken out first, then each router's own, and last the offsets between routers.
    """
    if not len(time):
        return {}
    rows, interval_s = _rows_by_router(router), usual_interval(time, router)[0] or _DEFAULT_INTERVAL_S
    if interval_s >= 60 and not (time % 60).any() and 3 * len(np.unique(time + 1j * router)) < len(time):
        problems.append("the times have no seconds, so many readings share one; export them with seconds")
    order = time.argsort(kind="stable")
    for step in shared_steps(time[order], router[order], min(interval_s, _DEFAULT_INTERVAL_S)):
        time[:] = step(time)
        problems.append(f"the clock {describe_step(step.size_s)}")
    runs = {index: _runs(time[own], interval_s) for index, own in rows.items()}
    for index, own in rows.items():
        stepped_s, others = 0.0, [runs[other] for other in rows if other != index]
        for _ in range(len(runs[index]) - 1 if len(runs[index]) <= _MAX_RUNS else 0):
            if own_step := step_by_spans(runs[index], others, interval_s):
                time[own], stepped_s = own_step(time[own]), stepped_s + own_step.size_s
                runs[index] = _runs(time[own], interval_s)
        rising, remover = own[time[own].argsort(kind="stable")], StepRemover()
        time[rising] = remover(time[rising]) + remover.stepped_s
        runs[index] = _runs(time[own], interval_s) if remover.step_times else runs[index]
        if stepped_s or remover.step_times:
            problems.append(f"the clock of {names[index]} {describe_step(stepped_s + remover.stepped_s)}")
    together = _interleaved(time, router)
    corrections_s = corrections([Clock(each.min(), each.max()) for each in runs.values()], together)
    for own, seconds in zip(rows.values(), corrections_s, strict=True):
        time[own] += seconds
    problems += silences([each + seconds for each, seconds in zip(runs.values(), corrections_s, strict=True)])
    return dict(zip(rows, corrections_s.tolist(), strict=True))


def _rows_by_router(router: Float) -> dict[int, Int]:
    return {int(index): np.flatnonzero(router == index) for index in np.unique(router)}


def _runs(time: Float, interval_s: float) -> Float:
    """One router's runs [run, start end]: in the file's order if that is the order of recording, and else rising."""
    rising = np.sort(time)
    runs = runs_between(rising[0], long_gaps(rising, interval_s), rising[-1])
    run = runs[:, 0].searchsorted(time, "right") - 1
    within = np.diff(run) == 0
    if np.sum(~within) == len(runs) - 1 and np.diff(time)[within].sum() > 0:
        return runs[run[np.append(True, ~within)]]
    return runs


def _interleaved(time: Float, router: Float) -> bool:
    """Whether the times jump to and fro between routers whose rows take turns, and so were heard together."""
    jumps = np.diff(time)[np.diff(router) != 0]
    return min(np.sum(jumps > APART_S), np.sum(jumps < -APART_S)) >= 2 and len(jumps) >= len(np.unique(router))
