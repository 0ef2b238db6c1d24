"""From readings to fixes. There are no sockets and no clock here: time is an argument."""

import logging
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from edge.arrays import Bool, Complex, Float
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import Readings
from edge.locate.calibration import KNOWN, Calibration, agreement
from edge.locate.drift import Drift
from edge.locate.evidence import Evidence, evaluate, evaluate_over_reboots, posterior_of
from edge.locate.fix import Fix
from edge.locate.model import Model
from edge.locate.particles import ParticleFilter
from edge.locate.phases import PhaseMonitor
from edge.locate.rooms import Room, RoomFilter, Rooms
from edge.locate.track import Track
from edge.locate.windows import Windows

log = logging.getLogger(__name__)

PINNED_M = 0.05  # How well the position of a device that never moves is taken to be known.
CLEAR_AGREEMENT = 0.8  # A router whose phases agree this well with the model's has not rebooted.


def locate_still(model: Model, readings: Readings) -> Fix | None:
    """One fix from all the readings of a device that did not move; None without any."""
    if not len(readings):
        return None
    card = model.card
    fingerprint = pool(readings, np.zeros(len(readings), int), 1, len(card.site.routers), card.features)
    evidence = evaluate_over_reboots(model, fingerprint, card.offsets)
    posterior = posterior_of(evidence.scores[0].astype(float))
    mean, covariance = card.grid.moments(posterior)
    if evidence.position is not None:
        mean, covariance = evidence.position[0], card.covariance
    room = Rooms(card).likeliest(posterior, evidence.odds_inside(card)[0])
    device, time = int(readings.sender[0]), float(readings.time.max())
    return _fix(model, device, time, mean, card.spread * covariance, room, fingerprint.heard[0], posterior)


class Localizer:
    """Tracks any number of devices, told apart by the readings' senders. `state` comes from an earlier `state()`."""

    def __init__(self, model: Model, rate_hz: float = 10.0, state: dict[str, Any] | None = None) -> None:
        self._model, self._card = model, model.card
        self._windows = Windows(rate_hz)
        self._rooms = Rooms(model.card)
        self._neighbours = model.grid.neighbours(model.site)
        self._tracks: dict[int, Track] = {}
        self._room_filters: dict[int, RoomFilter] = {}
        self._pinned: dict[int, tuple[float, float, float]] = {}
        self._drift = Drift(model.card)
        offsets = model.card.offsets
        self._phases = PhaseMonitor(offsets, model.site.router_names, model.card.tuning) if offsets else None
        if self._phases and isinstance(state, dict) and state.get("model") == model.identity:
            try:
                self._phases.restore(state, model.features.taps)
            except (KeyError, TypeError, ValueError, OverflowError):
                log.warning("the saved calibration is damaged; using the model's own")

    def push(self, readings: Readings) -> None:
        """Take in readings of any devices. They wait until `advance` passes the end of their window."""
        self._windows.push(readings)

    def due(self) -> float | None:
        """The time from which `advance` has a window to close."""
        return self._windows.due()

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
            return self._round(devices, times.tolist(), fingerprints)
        keys = np.array(devices)
        rank = np.arange(len(keys)) - keys.searchsorted(keys)  # Of each window among its device's.
        rounds = np.split(rank.argsort(kind="stable"), np.bincount(rank).cumsum()[:-1])
        return [
            fix for rows in rounds for fix in self._round(keys[rows].tolist(), times[rows].tolist(), fingerprints[rows])
        ]

    def forget(self, device: int) -> None:
        """Drop a device's track and its waiting readings."""
        self._windows.forget(device)
        self._tracks.pop(device, None)
        self._room_filters.pop(device, None)

    def resume(self, device: int, zone: str) -> None:
        """Name the zone that a device was in under another model, so that it stays there unless it has moved."""
        self._room_filters[device] = RoomFilter(self._rooms, zone)

    def pin(self, device: int, xy: tuple[float, float]) -> None:
        """Name a device that never moves, from which stale phases are learned at once."""
        self._pinned[device] = (*xy, max(PINNED_M, self._card.grid.spacing / 4))

    def note_reboot(self, router: str) -> None:
        """Say that a router has rebooted, so that its phase offsets are learned again."""
        if self._phases and router in self._card.site.router_names:
            self._phases.invalidate(self._card.site.router_names.index(router))

    doubt = note_reboot  # Programs for the first release call it by this name.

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

    def _round(self, devices: list[int], times: list[float], fingerprints: Fingerprints) -> list[Fix]:
        """The fixes of one window for each device. The network runs once for them all."""
        tracks = [self._track_of(device) for device in devices]
        rows = [fingerprints[row : row + 1] for row in range(len(devices))] if len(devices) > 1 else [fingerprints]
        if self._card.features.signal == "rssi":
            rows = [track.averaged(time, own) for track, time, own in zip(tracks, times, rows, strict=True)]
            fingerprints = Fingerprints.join(rows)
        near = [self._pinned.get(key) or track.near(t) for key, track, t in zip(devices, tracks, times, strict=True)]
        calibration = self._phases.calibration if self._phases else None
        evidence, odds, noncoherent_share = self._evaluate(fingerprints, np.array(near))
        agreed = np.stack(agreement(evidence.pairs, self._card.tuning), 2) if evidence.pairs is not None else None

        fixes = []
        for row, (device, time, track, fingerprint) in enumerate(zip(devices, times, tracks, rows, strict=True)):
            scores = evidence.scores[row]
            if track.lost(time) and agreed is not None:
                suspects = (agreed[row, :, 0] < CLEAR_AGREEMENT) & (agreed[row, :, 0] != 0)
                if suspects.any():
                    scores = evaluate_over_reboots(self._model, fingerprint, calibration, suspects).scores[0]
            moved = track.update(time, fingerprint, scores, noncoherent_share)
            if moved and self._phases:
                self._note_drift(fingerprint, evidence, row)
            if calibration and agreed is not None and evidence.pairs is not None and (moved or device in self._pinned):
                self._learn_phases(device, fingerprint, calibration, evidence.pairs[row], agreed[row])
            room = self._room_filters[device].update(time, track.posterior, odds[row])
            where = (track.mean, track.covariance, room, fingerprint.heard[0], track.posterior)
            fixes.append(_fix(self._model, device, time, *where))
        return fixes

    def _track_of(self, device: int) -> Track:
        if device not in self._tracks:
            particles = ParticleFilter(self._card.grid, self._neighbours, self._card.tuning)
            self._tracks[device] = Track(self._card, particles)
            self._room_filters.setdefault(device, RoomFilter(self._rooms))
        return self._tracks[device]

    def _evaluate(self, fingerprints: Fingerprints, near: Float) -> tuple[Evidence, list[float] | list[None], float]:
        """The evidence, the log odds [window] of being inside, and the share of routers whose phases are not trusted.

        While some routers' phases are suspect, the scores are a mixture of those with them and those without.
        """
        if not self._phases:
            evidence = evaluate(self._model, fingerprints, None)
            return evidence, evidence.odds_inside(self._card), 0.0
        calibration, cautious = self._phases.calibration, self._phases.without_suspects()
        evidence = safe = evaluate(self._model, fingerprints, calibration, near)
        if cautious is not calibration:
            safe = evaluate(self._model, fingerprints, cautious)
            mixture = np.logaddexp(evidence.scores - self._card.tuning.suspect_odds, safe.scores)
            evidence = replace(evidence, scores=mixture)
        return evidence, safe.odds_inside(self._card), 1 - cautious.phases.count(KNOWN) / len(cautious.phases)

    def _note_drift(self, fingerprint: Fingerprints, evidence: Evidence, row: int) -> None:
        if not self.stale_routers():
            self._drift.add_evidence(float(evidence.log_marginal[row]), int(np.count_nonzero(fingerprint.frames)))
        if evidence.misfit is not None:
            self._drift.add_misfit(evidence.misfit[row])

    def _learn_phases(
        self, device: int, fingerprint: Fingerprints, used: Calibration, pairs: Complex, agreed: Float
    ) -> None:
        """Show one window to the monitor of phases, with its `agreement` [router, 2] under the `used` offsets."""
        monitor, pinned = self._phases, device in self._pinned
        assert monitor
        for router, (alignment, clarity) in enumerate(agreed.tolist()):
            if not alignment or (pinned and monitor.compare(device, router, fingerprint.taps[0, router])):
                continue
            if pinned and used.known[router] and alignment < self._card.tuning.agreeing:
                continue  # One spot's fading would say the same in every window.
            # An earlier window of this round may have changed the offsets, which makes these pairs out of date.
            if monitor.calibration is used or np.array_equal(monitor.calibration.gains[router], used.gains[router]):
                monitor.observe(router, pairs[router], alignment, clarity)


def _fix(
    model: Model, device: int, time: float, mean: Float, covariance: Float, room: Room, heard: Bool, posterior: Float
) -> Fix:
    routers = tuple(compress(model.site.router_names, heard.tolist()))
    (x, y), ((var_x, cov_xy), (_, var_y)) = mean.tolist(), covariance.tolist()
    return Fix(device, time, x, y, var_x, cov_xy, var_y, room.zone, routers, posterior, room.floor, room.inside)
