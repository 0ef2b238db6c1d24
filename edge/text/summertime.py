"""The hour that local time repeats when summer time ends. Only the rows' order tells its two passes apart."""

import numpy as np

from edge.arrays import Bool, Float

HOUR_S = 3600.0
_HOURS = (23, 0, 1, 2, 3)  # Of the day. Some country repeats each of them,
_MONTHS = (2, 3, 4, 9, 10, 11)  # and does so in one of these months.
_LEAST_STEP_S = 300.0  # A smaller step back is a slip or a correction.
_UNDATED_S = 3 * 86_400  # Earlier times are times of day.


def after_summer_time(time: Float, series: Float) -> Bool:
    """Which rows were written after the clock went back by an hour. Each `series` is in order, or in reverse order."""
    order = series.argsort(kind="stable")
    within = np.diff(series[order]) == 0
    if np.sum(np.sign(np.diff(time[order])[within])) < 0:
        return after_summer_time(time[::-1], series[::-1])[::-1]
    back = within & (np.diff(time[order]) < -_LEAST_STEP_S)
    before, after = order[:-1][back], order[1:][back]
    hours = np.unique(time[np.append(before, after)] // HOUR_S)
    if len(hours) != 1 or len(np.unique(series[after])) < len(after) or not _may_repeat(hours[0] * HOUR_S):
        return np.zeros(len(time), bool)
    # A series that shows no step was silent in one pass. If all series' rows are mixed, its place tells which.
    mixed = np.sum(np.diff(series) != 0) >= len(np.unique(series))
    turn = np.full(len(time), after.min() if mixed else len(time))
    for row in after:
        turn[series == series[row]] = row
    return (time // HOUR_S > hours[0]) | ((time // HOUR_S == hours[0]) & (np.arange(len(time)) >= turn))


def _may_repeat(start: float) -> bool:
    if start // HOUR_S % 24 not in _HOURS or not 0 <= start < 1e11:
        return False
    return start < _UNDATED_S or np.datetime64(int(start), "s").astype("datetime64[M]").astype(int) % 12 + 1 in _MONTHS
