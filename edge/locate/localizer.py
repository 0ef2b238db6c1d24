"""From readings to fixes. There are no sockets and no clock here: time is an argument."""

import logging
from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any

import numpy as np

from edge.arrays import Float
from edge.csi.checked import check_readings
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import Readings
from edge.locate.decide.zones import Zones
from edge.locate.fix import Fix
from edge.locate.model.file import Model
from edge.locate.score.evidence import posterior_of, scan_over_reboots
from edge.locate.tracker import Tracker
from edge.locate.windows import Windows

log = logging.getLogger(__name__)

RECKONED_S = 0.3  # A position is carried on by its velocity for at most this long.


def locate_still(model: Model, readings: Readings) -> Fix | None:
    """One fix from all the readings of a device that did not move; None without any."""
    check_readings(readings, len(model.site.routers))
    if not len(readings):
        return None
    card, grid = model.card, model.grid
    fingerprint = pool(readings, np.zeros(len(readings), int), 1, len(card.site.routers), card.features)
    scan = scan_over_reboots(model, fingerprint, card.offsets)
    posterior = posterior_of(scan.scores[0].astype(float))
    mean, covariance = grid.moments(posterior) if scan.position is None else (scan.position[0], card.covariance)
    (x, y), ((var_x, cov_xy), (_, var_y)) = mean.tolist(), (card.spread * covariance).tolist()
    inside = 1.0
    if scan.outside is not None and card.inside_odds is not None:
        inside = float(1 + np.tanh((scan.log_marginal()[0] - scan.outside[0] + card.inside_odds) / 2)) / 2
    floor = int(np.bincount(grid.storey, posterior).argmax())
    zone = Zones(card.site, grid.xy, grid.storey).likeliest(posterior * (grid.storey == floor)) if inside >= 0.5 else ""
    routers = tuple(compress(card.site.router_names, fingerprint.heard[0].tolist()))
    device, time = int(readings.sender[0]), float(readings.time.max())
    return Fix(
        device,
        time,
        x,
        y,
        var_x,
        cov_xy,
        var_y,
        zone,
        routers,
        posterior,
        card.site.floor_names[floor],
        inside,
        leaving=1 - inside,
    )


class Localizer:
    """Tracks any number of devices, told apart by the readings' senders. `state` comes from an earlier `state()`.

    A silence, however long, ends no track. Only `forget` does.
    """

    def __init__(self, model: Model, rate_hz: float = 10.0, state: dict[str, Any] | None = None) -> None:
        self._model, self._card = model, model.card
        self._windows, self._tracker = Windows(rate_hz, sparse=model.features.signal == "rssi"), Tracker(model)
        self._phases, self._drift = self._tracker.monitors.phases, self._tracker.monitors.drift
        self._rows: dict[int, int] = {}  # Each device's, in the tracker's arrays.
        self._free: list[int] = []
        self._pinned: dict[int, Float] = {}  # Each such device's place, as a belief [1, cell].
        if self._phases and isinstance(state, dict) and state.get("model") == model.identity:
            try:
                self._phases.restore(state, model.features.taps)
            except (KeyError, TypeError, ValueError, OverflowError):
                log.warning("the saved calibration is damaged; using the model's own")

    def push(self, readings: Readings) -> None:
        """Take in readings of any devices. They wait until `advance` passes the end of their window."""
        check_readings(readings, len(self._card.site.routers))
        self._windows.push(readings)

    def due(self) -> float | None:
        """The time from which `advance` has a window to close."""
        return self._windows.due()

    def next_window(self, not_before: Mapping[int, float]) -> float:
        """When a steady sender next ends a window. Some devices' windows are of no interest before some time."""
        return self._windows.expected_at(not_before)

    def coasts_until(self, device: int) -> float:
        """Until when the device's windows will get their fixes by dead reckoning, if it sends steadily."""
        return self._tracker.coasting.until(self._rows[device])

    def spare(self) -> dict[int, float]:
        """For each fast sender, a time before which its frames need not be read."""
        return self._windows.spare(self.coasts_until)

    def advance(self, now: float) -> list[Fix]:
        """The fixes of all windows that have ended by `now`, each device's in order."""
        closed = self._windows.close(now)
        if closed is None:
            return []
        devices, readings, window = closed
        fingerprints = pool(readings, window, len(devices), len(self._card.site.routers), self._card.features)
        times = np.full(len(devices), -np.inf)
        np.maximum.at(times, window, readings.time)
        # Each round has at most one window of each device, since the next depends on it.
        if len(set(devices)) == len(devices):
            return self._round(devices, times, fingerprints)
        keys = np.array(devices)
        rank = np.arange(len(keys)) - keys.searchsorted(keys)  # Of each window among its device's.
        rounds = np.split(rank.argsort(kind="stable"), np.bincount(rank).cumsum()[:-1])
        return [fix for rows in rounds for fix in self._round(keys[rows].tolist(), times[rows], fingerprints[rows])]

    def forget(self, device: int) -> None:
        """Drop a device's track and its waiting readings."""
        self._windows.forget(device)
        if device in self._rows:
            self._free.append(self._rows.pop(device))

    def resume(self, device: int, zone: str) -> None:
        """Name the zone that a device was in under another model, so that it stays there unless it has moved."""
        self._tracker.rooms.resume(self._row_of(device), zone)

    def pin(self, device: int, xy: tuple[float, float]) -> None:
        """Name a device that never moves, from which stale phases are learned at once."""
        grid = self._card.grid
        self._pinned[device] = posterior_of(-np.square((grid.xy - xy) / grid.spacing).sum(1))[None]

    def note_reboot(self, router: str) -> None:
        """Say that a router has rebooted, so that its phase offsets are learned again."""
        if self._phases and router in self._card.site.router_names:
            self._phases.invalidate(self._card.site.router_names.index(router))

    doubt = note_reboot  # Programs for the first release call it by this name.

    def note_offline(self, routers: Collection[str]) -> None:
        """Name all the routers that are known to be down, so that their silence says nothing of where devices are."""
        self._tracker.reports.offline[:] = [name in routers for name in self._card.site.router_names]

    def stale_routers(self) -> tuple[str, ...]:
        """Those whose phase offsets are being learned again."""
        return self._phases.stale() if self._phases else ()

    def drift(self) -> float:
        """0 while moving devices fit the model as the survey did, and above 1 once the site has drifted from it."""
        return self._drift.level

    def drifted_routers(self) -> tuple[str, ...]:
        """Those that disagree with the others on where devices are, as after being moved."""
        return tuple(compress(self._card.site.router_names, self._drift.routers > 1))

    def state(self) -> dict[str, Any]:
        """The calibration learned live, as plain JSON values."""
        return {"model": self._model.identity, **(self._phases.state() if self._phases else {})}

    def _round(self, devices: list[int], times: Float, fingerprints: Fingerprints) -> list[Fix]:
        """The fixes of one window for each device."""
        tracker, names, fixes = self._tracker, self._card.site.router_names, []
        rows = [self._row_of(device) for device in devices]
        chances, heard = tracker.update(np.array(rows), times, fingerprints)
        for window, (device, row, time, moving, own) in enumerate(
            zip(devices, rows, times.tolist(), chances.tolist(), heard.tolist(), strict=True)
        ):
            at, xy, ellipse, zone, floor, posterior, inside, velocity, heading_out = tracker.estimates[row]
            velocity *= moving
            xy += velocity * min(time - at, RECKONED_S)
            place = xy.real, xy.imag, *ellipse, zone, tuple(compress(names, own)), posterior, floor, inside
            leaving = 1 - inside * (1 - moving * heading_out)
            fixes.append(Fix(device, time, *place, velocity.real, velocity.imag, moving, leaving))
            if device in self._pinned:
                tracker.monitors.watch_pinned(device, time, fingerprints[[window]], self._pinned[device])
        return fixes

    def _row_of(self, device: int) -> int:
        if device not in self._rows:
            self._rows[device] = row = self._free.pop() if self._free else len(self._rows)
            self._tracker.clear(row)
        return self._rows[device]
