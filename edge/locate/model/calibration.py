"""What the survey taught of the routers, and how it turns fingerprints into the default network's inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edge.arrays import Bool, Complex, Float
from edge.csi.fingerprints import Fingerprints
from edge.csi.subcarriers import CORES

KNOWN, UNKNOWN, USELESS = "known", "unknown", "useless"  # The states of a router's phase offsets.
_SWEEPS = 4  # Of coordinate descent over the cores. It starts from an eigenvector, which is near already.


@dataclass(frozen=True, eq=False)
class Calibration:
    width: int  # MHz, of the survey's frames.
    gains: Complex | Float  # [router, core]: undoes each core's gain and phase; zero for a core that is not used.
    phases: tuple[str, ...]  # For each router: its offsets are KNOWN, UNKNOWN, or USELESS as the antennas disagree.
    widths: tuple[int, ...] = ()  # Others that the network has keys for. Any other frame gives only its power.

    @cached_property
    def known(self) -> Bool:
        return np.array(self.phases) == KNOWN

    @cached_property
    def vagueness(self) -> float:
        """From 0, with every router's phases, to 1, with none. The first routers' phases help most."""
        return float(1 - self.known.mean()) ** 2

    def inputs(self, fingerprints: Fingerprints) -> dict[str, Float]:
        """The network's inputs, each [window, ...].

        `taps` are calibrated, `levels` are the power and a sounder's delay, and `trust` is 1 where a router's phases
        are in use.
        """
        usable = (fingerprints.width[..., None] == (self.width, *self.widths)).any(-1)
        taps = fingerprints.taps * (usable[..., None] * self.gains.astype(np.complex64))[..., None]
        parts = taps.view(np.float32)
        present = np.vecdot(parts, parts) > 0
        complete = (present == (self.gains != 0)).all(-1) & present.any(-1)
        levels = np.empty((*usable.shape, 2), np.float32)
        levels[..., 0], levels[..., 1] = fingerprints.power_dbm, fingerprints.delay_ns
        trust = (complete & self.known).astype(np.float32)
        width = fingerprints.width.astype(np.float32)
        return {"taps": parts.reshape(*taps.shape, 2), "levels": levels, "trust": trust, "width": width}

    def to_dict(self) -> dict[str, Any]:
        gains = np.stack([self.gains.real, self.gains.imag], -1).astype(float).round(6)
        return {"width": self.width, "gains": gains.tolist(), "phases": list(self.phases), "widths": list(self.widths)}

    @classmethod
    def from_dict(cls, data: dict[str, Any], routers: int) -> "Calibration":
        gains, phases = np.array(data["gains"], float).reshape(routers, CORES, 2) @ [1, 1j], tuple(data["phases"])
        if not (abs(gains) < 1e3).all() or len(phases) != routers or not set(phases) <= {KNOWN, UNKNOWN, USELESS}:
            raise ValueError("the calibration is out of range")
        return cls(int(data["width"]), gains, phases, tuple(map(int, data.get("widths", ()))))


def best_rotation(pairs: Complex) -> Complex:
    """The unit phasors d [core] that minimise d* P d, for a sum P [core, core] of the network's `pairs`."""
    coupling = pairs - np.diag(np.diag(pairs))
    phasors = np.exp(1j * np.angle(np.linalg.eigh(coupling)[1][:, 0]))
    for core in list(range(CORES)) * _SWEEPS:
        phasors[core] = np.exp(1j * np.angle(-coupling[core] @ phasors))
    return phasors / phasors[0]
