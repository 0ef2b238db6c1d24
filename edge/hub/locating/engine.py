"""One model at work: from datagrams to fixes, by the same steps as `csiloc locate`. Time is an argument."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from edge.csi.datagrams import Datagrams, Kind
from edge.csi.frames import FRAME_GAP_S, FrameAssembler, Frames
from edge.csi.readings import read_frames
from edge.errors import InputError
from edge.hub.config.settings import Device
from edge.hub.locating.replanning import on_plan
from edge.locate import Fix, Localizer, Model
from edge.site import Site
from edge.site.geometry import beyond
from edge.site.sitefile import ON_THE_PLAN_M

# A window is closed this long after its end, so that the agents can send what they captured in it. It is an assumed
# delay on a local network, and adds to that of every fix.
TRANSIT_S = 0.008


class LocationEngine:
    """`state` is the calibration that an earlier run learned. A device with a `position` is pinned there."""

    def __init__(self, model: Model, rate_hz: float, devices: Iterable[Device], state: dict[str, Any] | None) -> None:
        self.model = self._fitted = model
        self._rate_hz, self._state = rate_hz, state
        self._pins = {device: device.position for device in devices if device.position}
        if model.features.signal == "cir":
            raise InputError("was fitted to a channel sounder, which no agent sends; fit it to a survey of captures")
        for device, position in self._pins.items():
            if min(beyond(each.outline, np.array([position]))[0] for each in model.site.storeys) > ON_THE_PLAN_M:
                raise InputError(f"the position of device {device.name!r} is outside its site; correct the settings")
        self.frames = self.narrow_frames = 0
        self._begin()

    def follow(self, plan: Site | None, former: Mapping[str, str]) -> None:
        """Take up the plan's zones and names. `former` has routers' present names by their earlier ones."""
        if (model := on_plan(self._fitted, plan, former)).site != self.model.site:
            self.model = model
            self.restart()

    def calibration(self) -> dict[str, Any]:
        """What was learned live. If a failure has spoilt that, it is what had been learned when last asked."""
        with suppress(Exception):
            self._state = json.loads(json.dumps(self.localizer.state(), allow_nan=False))
        return self._state or {}

    def restart(self) -> None:
        """Forget every track, but keep the calibration."""
        self.calibration()
        self._begin()

    def _begin(self) -> None:
        self.localizer = Localizer(self.model, self._rate_hz, self._state)
        self._assemblers: defaultdict[Kind, FrameAssembler] = defaultdict(FrameAssembler)
        self._flush_at = math.inf
        for device, position in self._pins.items():
            self.localizer.pin(device.mac, position)

    def due(self) -> float:
        """When `step` next has work even without new datagrams."""
        window_end = self.localizer.due()
        return min(self._flush_at, math.inf if window_end is None else window_end + TRANSIT_S)

    def step(self, tables: Sequence[Datagrams], now: float) -> list[Fix]:
        """Take in the listed devices' datagrams from the model's routers, and give the fixes that are due."""
        for datagrams in tables:
            self._push(self._assemblers[datagrams.kind].push(datagrams, now - FRAME_GAP_S))
        holding = [assembler for assembler in self._assemblers.values() if len(assembler)]
        if now >= self._flush_at:
            self._flush_at = math.inf
            for assembler in holding:
                self._push(assembler.flush(now - FRAME_GAP_S))
        self._flush_at = min(self._flush_at, now + FRAME_GAP_S) if any(map(len, holding)) else math.inf
        return self.localizer.advance(now - TRANSIT_S)

    def _push(self, frames: Frames) -> None:
        if len(frames.time):
            readings, offsets = read_frames(frames, self.model.features), self.model.card.offsets
            self.frames += len(frames.time)
            if offsets and self.model.features.taps:
                self.narrow_frames += int(np.count_nonzero(readings.width < offsets.width))
            self.localizer.push(readings)
