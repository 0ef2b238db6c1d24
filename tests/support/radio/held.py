"""A phone in the hand before a simulated router: the direct path and echoes, through `air`'s receiver, as payloads."""

from dataclasses import dataclass, field, replace

import numpy as np

from edge.csi import parse_datagrams
from tests.support.radio import air, nexmon

LIGHT_M_S = 299_792_458
CENTRE_HZ = {80: 5775e6, 20: 2437e6}
CHANSPECS = {80: 0xE29B, 20: 0x1006}
STOCK = {1: (0, -0.086, 0), 3: (0, 0, 0), 0: (0, 0.086, 0), 2: (-0.02, 0.05, -0.1)}  # Forward, left, up; 2 is made up.
ECHOES = 30
FAULTS = replace(air.ALL_BUT_FLIPS, flips=True)


@dataclass
class Held:
    """`echo_db` is the echoes' power over the direct path's, and `hand_m` how far off the hand is, typically."""

    seed: int = 0
    bandwidth: int = 80
    antennas: dict = field(default_factory=lambda: STOCK)
    loss_db: tuple = (0, 0, 0, 0)
    noise_core: int | None = None
    echo_db: float = -10
    hand_m: float = 0.02
    frames: int = 20
    header: str = "rssi"

    def __post_init__(self):
        rng = self._rng = np.random.default_rng(self.seed)
        self._own_phases = rng.uniform(0, 2 * np.pi, 4)
        self._own_db = rng.uniform(-2.5, 2.5, 4)
        self._mirrors = rng.uniform([-1, -3, -1.2], [4, 3, 1.2], (ECHOES, 3))
        self._detours_m = rng.exponential(3, ECHOES)

    def payloads(self, right_m, width=None):
        """With the phone so far to the holder's right, which is the router's left."""
        width, phone = width or self.bandwidth, np.array([1.5, right_m, 0]) + self._rng.normal(0, self.hand_m, 3)
        antennas = np.array([self.antennas[core] for core in range(4)])
        sources = np.vstack([phone, self._mirrors])
        before_m = np.linalg.norm(sources - phone, axis=1) + np.append(0, self._detours_m)
        length_m = before_m[:, None] + np.linalg.norm(sources[:, None] - antennas, axis=2)  # [path, core]
        weights = length_m[1:, 0] ** -2.0
        levels_db = np.append(0, self.echo_db + 10 * np.log10(weights / weights.sum()))
        phases = self._own_phases - 2 * np.pi * CENTRE_HZ[self.bandwidth] * length_m / LIGHT_M_S
        channel = air.sent(width, length_m[:, 3] / LIGHT_M_S * width * 1e6, levels_db, phases)
        power_dbm = -42 + 10 * np.log10((abs(channel) ** 2).mean(axis=1)) + self._own_db - self.loss_db
        csi = air.received(channel, self.bandwidth, FAULTS, frames=self.frames, seed=self._rng.integers(2**32))
        if self.noise_core is not None:
            csi[:, self.noise_core] = self._rng.normal(size=(*csi[:, 0].shape, 2)) @ [1, 1j]
        fields = {"bandwidth": self.bandwidth, "chanspec": CHANSPECS[self.bandwidth], "header": self.header}
        fields["powers"] = power_dbm.round().astype(int).tolist()
        return [
            nexmon.payload(core, 0, 1 + frame, csi=air.packed(csi[frame, core], "4366c0"), **fields)
            for frame in range(self.frames)
            for core in ((0, 1, 2, 3) if self.bandwidth == 80 else (0, 1, 3))
        ]

    def datagrams(self, right_m, width=None, seconds=1.0):
        payloads = self.payloads(right_m, width)
        frame, part = np.divmod(np.arange(len(payloads)), len(payloads) // self.frames)
        return parse_datagrams(nexmon.stacked(payloads), frame * seconds / self.frames + part * 1e-3)
