"""The monitors of phases and of drift. They only read the belief, and only that of moving or pinned devices.

A device at rest repeats one spot's fading, which says nothing of the routers however often it is heard.
"""

import math
from dataclasses import replace

import numpy as np

from edge.arrays import Float, Int
from edge.csi.fingerprints import Fingerprints
from edge.locate.filter.belief import LONGEST_GAP_S, Filter
from edge.locate.model.calibration import UNKNOWN
from edge.locate.model.file import Model
from edge.locate.monitor.drift import Drift
from edge.locate.monitor.phases import PhaseMonitor
from edge.locate.score.evidence import Scan, Scorer, pairs
from edge.locate.score.stillness import MIN_NATS, Likeness

CALM_S, UNEASY_S = 0.75, 0.14  # At least so long between the windows that the phases are tested on.
LOST_S = 4.0  # After so long without a window of the device that they were tested on, another serves.
NEW_WINDOW_S, WALKING_M_S = 0.25, 0.4  # A window is worth less if it comes sooner, or if the mean velocity is lower.
_MOVED = Likeness(np.array([MIN_NATS]), np.array([0.1]), np.array([True]))


class Monitors:
    def __init__(self, model: Model, neighbours: Int) -> None:
        self._model, card = model, model.card
        self.drift = Drift(card)
        self.phases = PhaseMonitor(card.offsets, card.site.router_names) if card.offsets else None
        self._has_pairs = "pairs" in card.outputs
        self._shadow = Filter(card, neighbours)  # The track of one moving device, made without phases.
        self._followed, self._tested_at, self._shadow_time = -1, -math.inf, 0.0
        self._pinned_at: dict[int, float] = {}  # When each pinned device was last listened to.

    def chosen(self, rows: list[int], time: float) -> int | None:
        """Which of these moving devices' rows the phases should be tested on now, if any."""
        if not (self.phases and self._has_pairs):
            return None
        waited_s = abs(time - self._tested_at)
        if self._followed in rows:
            return self._followed if waited_s >= (UNEASY_S if self.phases.uneasy else CALM_S) else None
        return rows[0] if waited_s > LOST_S else None

    def watch_phases(self, row: int, time: float, fingerprint: Fingerprints, posterior: Float, speed: float) -> None:
        """Take in one window of the `chosen` device, with its belief [1, cell] and its speed in m/s."""
        phases, card = self.phases, self._model.card
        assert phases
        if row != self._followed:
            self._shadow.clear(0)
        waited_s, self._followed, self._tested_at = abs(time - self._tested_at), row, time
        self._shadow_time += min(waited_s, LONGEST_GAP_S + 1)
        weight = min(waited_s / NEW_WINDOW_S * min(speed / WALKING_M_S, 1), 1)
        without = replace(phases.calibration, phases=(UNKNOWN,) * len(phases.calibration.phases))
        scorer = Scorer(self._model, fingerprint, without)
        if shadow := self._shadow.update(np.zeros(1, int), np.array([self._shadow_time]), _MOVED, scorer):
            inputs = card.inputs(fingerprint[[0, 0]], phases.in_use)
            inputs["trust"][0] = 0
            rough, tracked = pairs(self._model, inputs, np.concatenate([shadow.posterior, posterior]))
            phases.observe(rough, tracked, weight)

    def watch_pinned(self, device: int, time: float, fingerprint: Fingerprints, posterior: Float) -> None:
        """Take in one window of a device that never moves, which is where `posterior` [1, cell] says."""
        phases, card = self.phases, self._model.card
        if not (phases and card.offsets and self._has_pairs):
            return
        for router in (fingerprint.width[0] == card.offsets.width).nonzero()[0].tolist():
            phases.compare(device, router, fingerprint.taps[0, router])
        # Without a memory of this device, one spot's phases are better than none. Walkers will refine them.
        unknown = [not (known or phases.remembers(device, at)) for at, known in enumerate(phases.calibration.known)]
        if phases.stale() and any(unknown) and abs(time - self._pinned_at.get(device, -math.inf)) >= UNEASY_S:
            self._pinned_at[device] = time
            own = pairs(self._model, card.inputs(fingerprint, phases.calibration), posterior)[0]
            phases.observe(own * np.array(unknown)[:, None, None], own, 1)

    def watch_drift(self, scan: Scan, routers: Int, seconds: Float) -> None:
        """Take in the scans of moving devices, which so many `routers` heard. Each stands for `seconds`."""
        if not self.phases:
            return
        misfit = scan.misfit()
        for row, log_marginal in enumerate(scan.log_marginal().tolist()):
            if not self.phases.stale():
                self.drift.add_evidence(log_marginal, int(routers[row]), float(seconds[row]))
            if misfit is not None:
                self.drift.add_misfit(misfit[row], float(seconds[row]))
