"""One window of each of some devices, through the four parts: score, filter, decide and monitor."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Float, Rows
from edge.csi.fingerprints import Fingerprints
from edge.locate.decide.rooms import Rooms
from edge.locate.filter.belief import Beliefs, Filter
from edge.locate.filter.outside import Outside
from edge.locate.model.file import Model
from edge.locate.monitor.monitors import Monitors
from edge.locate.power.filter import PowerFilter
from edge.locate.power.reports import Reports
from edge.locate.score.coasting import Coasting
from edge.locate.score.evidence import Scorer
from edge.locate.score.stillness import RecentPowers, RecentTaps
from edge.locate.windows import FAST_FRAMES

SURELY_MOVING = 0.7  # The monitors take a device to be moving from this chance.
SURELY_WALKING = 0.9  # From this one, it may coast.
TURNED_NATS = 4.0  # It may not if its window suits another cell this much better than its track, as after a turn.


class Estimate(NamedTuple):
    """What is known of a device since its last scored window. Places and velocities are x + jy."""

    time: float  # That the position is for.
    xy: complex
    covariance: tuple[float, float, float]  # var_x, cov_xy, var_y
    zone: str
    floor: str
    posterior: Float
    inside: float
    velocity: complex  # If it moves.
    heading_out: float


class Tracker:
    def __init__(self, model: Model) -> None:
        self._model, card = model, model.card
        routers = len(card.site.routers)
        self._recent = RecentTaps(routers, card.features) if card.features.signal == "csi" else RecentPowers(routers)
        neighbours = card.grid.neighbours(card.site)
        self._filter, self._outside = Filter(card, neighbours), Outside(card)
        power = card.power if card.features.signal == "rssi" else None
        self._slow_filter = PowerFilter(power, card.grid, neighbours) if power else None
        self.coasting, self.reports = Coasting(card.grid.spacing), Reports(routers)
        self.rooms, self.monitors = Rooms(card), Monitors(model, neighbours)
        # Successive windows share a part of their error. Labels may widen an ellipse, but not narrow it.
        self._shared_error = card.tuning.shared_error * min(card.spread, 1) * card.variance * np.array([1, 0, 1])
        self._spread = max(card.spread, 1)
        self.estimates: dict[int, Estimate] = {}  # By row.

    def clear(self, row: int) -> None:
        """Make a row ready for a new device."""
        for part in (self._recent, self.coasting, self._filter, self._outside, self.rooms):
            part.clear(row)
        if self._model.features.signal == "rssi":
            self.reports.clear(row)
        if self._slow_filter:
            self._slow_filter.clear(row)
        self.estimates.pop(row, None)

    def update(self, rows: Rows, time: Float, fingerprints: Fingerprints) -> tuple[Float, Bool]:
        """Take in one window of each device, and renew their `estimates`.

        Gives their chances [device] of moving, and the routers [device, router] that count as having heard them.
        """
        if self._model.features.signal == "rssi":
            return self._update_rssi(rows, time, fingerprints)
        waits = self.coasting.hold(rows, time, fingerprints)
        if not (count := np.count_nonzero(waits)):
            self._step(rows, time, fingerprints)
        elif count < len(rows):
            self._step(rows[~waits], time[~waits], fingerprints[~waits])
        return self._filter.motion.moving(rows), fingerprints.heard

    def _update_rssi(self, rows: Rows, time: Float, windows: Fingerprints) -> tuple[Float, Bool]:
        """Slow reports cannot show a step, so they have a filter of their own.

        A model without a survey always uses it, since it learns the device's strength.
        """
        now, most_dbm, slow = self.reports.add(rows, time, windows)
        slow = (slow | (not self._model.card.survey.get("digests"))) & bool(self._slow_filter)
        if (fast := ~slow).any():
            self._step(rows[fast], time[fast], windows[fast], now[fast])
        moving = self._filter.motion.moving(rows)
        if self._slow_filter and slow.any():
            scorer = Scorer(self._model, own := now[slow], None)
            beliefs = self._slow_filter.update(rows[slow], time[slow], own.power_dbm, most_dbm[slow], scorer)
            self._decide(rows[slow], time[slow], beliefs, scorer)
            self._monitor(rows[slow], time[slow], own, beliefs, scorer)
            moving[slow] = beliefs.moving
        return moving, now.heard

    def _step(self, rows: Rows, time: Float, fingerprints: Fingerprints, instead: Fingerprints | None = None) -> None:
        """The `fingerprints` tell whether the devices have moved. Others may be scored `instead`."""
        likeness, midway = self._recent.compare(rows, time, fingerprints), time.copy()
        fingerprints = fingerprints if instead is None else instead
        power_dbm = fingerprints.power_dbm
        if held := self.coasting.take(rows, time):
            midway -= held.mean_lead_s(len(rows))
            power_dbm = held.mean_dbm(power_dbm)
        calibration = self.monitors.phases.in_use if self.monitors.phases else None
        scorer = Scorer(self._model, fingerprints, calibration, held)
        vague = calibration.vagueness if calibration else 0
        if beliefs := self._filter.update(rows, midway, likeness, scorer, vague, power_dbm):
            self._decide(rows[beliefs.windows], midway[beliefs.windows], beliefs, scorer)
            self._monitor(rows, time, fingerprints, beliefs, scorer)
            if self._model.card.places:
                self._coast(rows, time, fingerprints, beliefs)

    def _coast(self, rows: Rows, time: Float, fingerprints: Fingerprints, beliefs: Beliefs) -> None:
        sure = (beliefs.moving > SURELY_WALKING) & (beliefs.expected > -TURNED_NATS)
        windows = beliefs.windows[sure]
        rows, time, frames = rows[windows], time[windows], fingerprints.frames[windows]
        radius_m = np.sqrt([sum(self.estimates[row].covariance[::2]) for row in rows.tolist()])
        self.coasting.allow(rows, time, radius_m, frames.max(1) > FAST_FRAMES)

    def _decide(self, rows: Rows, time: Float, beliefs: Beliefs, scorer: Scorer) -> None:
        card, rooms = self._model.card, self.rooms
        heading_out = self._outside.predict(rows, beliefs.posterior, beliefs.velocity, beliefs.moved_s)
        if scorer.scan and scorer.scan.outside is not None:
            at, first = scorer.scanned, beliefs.first[scorer.scanned]
            log_ratio = scorer.scan.outside - scorer.best[at] - beliefs.expected[at]
            suspected = self._outside.update(rows[at], log_ratio, beliefs.weight[at])
            self._filter.selection.scan_next(rows[at[suspected]])
            if first.any():
                self._outside.begin(rows[at[first]], (scorer.scan.outside - scorer.scan.log_marginal())[first])
        inside = 1 - self._outside.chance[rows]
        rooms.update(rows, beliefs.posterior, beliefs.moving)

        mean, covariance = card.grid.moments(beliefs.posterior)
        xy = mean.view(complex)[:, 0] + beliefs.shift
        covariance = self._spread * (covariance.reshape(-1, 4).take([0, 1, 3], 1) + self._shared_error)
        columns = rows, time, xy, covariance, rooms.zone[rows], rooms.floor[rows], inside, beliefs.velocity, heading_out
        for posterior, row, at, place, ellipse, zone, floor, within, *motion in zip(
            beliefs.posterior, *(each.tolist() for each in columns), strict=True
        ):
            names = rooms.zone_names[zone] if within >= 0.5 else "", rooms.floor_names[floor]
            self.estimates[row] = Estimate(at, place, ellipse, *names, posterior, within, *motion)

    def _monitor(self, rows: Rows, time: Float, fingerprints: Fingerprints, beliefs: Beliefs, scorer: Scorer) -> None:
        moving = beliefs.moving > SURELY_MOVING
        if scorer.scan and (at := moving[scorer.scanned].nonzero()[0]).size:
            routers = fingerprints.heard[beliefs.windows[scorer.scanned[at]]].sum(1)
            self.monitors.watch_drift(scorer.scan.rows(at), routers, beliefs.scanned_s[scorer.scanned[at]])
        own = rows[beliefs.windows].tolist()
        if moving.any() and (row := self.monitors.chosen(list(compress(own, moving.tolist())), time[0])) is not None:
            at = own.index(row)
            window, speed = beliefs.windows[at], abs(beliefs.velocity[at])
            self.monitors.watch_phases(row, time[window], fingerprints[[window]], beliefs.posterior[[at]], speed)
