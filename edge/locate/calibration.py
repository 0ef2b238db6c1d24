"""What the survey taught of the routers, and how it turns fingerprints into the default network's inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edge.arrays import Bool, Complex, Float
from edge.csi.fingerprints import Fingerprints
from edge.csi.subcarriers import CORES
from edge.locate.tuning import Tuning

KNOWN, UNKNOWN, USELESS = "known", "unknown", "useless"  # The states of a router's phase offsets.
ANYWHERE = (0.0, 0.0, 1e4)  # A guess of x, y and radius that says nothing.
_OFF_DIAGONAL = 1 - np.eye(CORES)
_SWEEPS = 4  # Of coordinate descent over the cores. It starts from an eigenvector, which is near already.


@dataclass(frozen=True, eq=False)
class Calibration:
    width: int  # MHz, of the survey's frames.
    gains: Complex  # [router, core]: undoes each core's gain and phase; zero for a core that is not used.
    phases: tuple[str, ...]  # For each router: its offsets are KNOWN, UNKNOWN, or USELESS as the antennas disagree.
    widths: tuple[int, ...] = ()  # Others that the network has keys for. Any other frame gives only its power.

    @cached_property
    def known(self) -> Bool:
        return np.array(self.phases) == KNOWN

    def inputs(self, fingerprints: Fingerprints, near: Float | None = None) -> dict[str, Float]:
        """The network's inputs, each [window, ...].

        `taps` are calibrated, `levels` are the power and a sounder's delay, and `trust` is 1 where a router's phases
        are in use. `near` [window, 3] guesses the device's x, y and radius; only the output `pairs` uses it.
        """
        usable = (fingerprints.width[..., None] == (self.width, *self.widths)).any(-1)
        taps = fingerprints.taps * (usable[..., None] * self.gains.astype(np.complex64))[..., None]
        parts = taps.view(np.float32)
        present = np.vecdot(parts, parts) > 0
        complete = (present == (self.gains != 0)).all(-1) & present.any(-1)
        levels, guess = np.empty((*usable.shape, 2), np.float32), np.empty((len(taps), 3), np.float32)
        levels[..., 0], levels[..., 1] = fingerprints.power_dbm, fingerprints.delay_ns
        guess[:] = ANYWHERE if near is None else near
        trust = (complete & self.known).astype(np.float32)
        width = fingerprints.width.astype(np.float32)
        return {"taps": parts.reshape(*taps.shape, 2), "levels": levels, "trust": trust, "near": guess, "width": width}

    def to_dict(self) -> dict[str, Any]:
        gains = np.stack([self.gains.real, self.gains.imag], -1).astype(float).round(6)
        return {"width": self.width, "gains": gains.tolist(), "phases": list(self.phases), "widths": list(self.widths)}

    @classmethod
    def from_dict(cls, data: dict[str, Any], routers: int) -> "Calibration":
        gains, phases = np.array(data["gains"], float).reshape(routers, CORES, 2) @ [1, 1j], tuple(data["phases"])
        if not (abs(gains) < 1e3).all() or len(phases) != routers or not set(phases) <= {KNOWN, UNKNOWN, USELESS}:
            raise ValueError("the calibration is out of range")
        return cls(int(data["width"]), gains, phases, tuple(map(int, data.get("widths", ()))))


def agreement(pairs: Complex, tuning: Tuning) -> tuple[Float, Float]:
    """Of the network's `pairs` [..., core, core]: the phases' alignment with the model's, and its clarity.

    The alignment runs from -1 to 1, and is near zero on average under wrong offsets. The clarity says how much it
    counts. It runs from 0, where the model expects no clear angle of arrival, as behind a wall, to 1.
    """
    coupling = pairs * _OFF_DIAGONAL
    strength = abs(coupling).sum((-2, -1))
    clarity = np.interp(strength, (tuning.faint_coupling, tuning.clear_coupling), (0, 1))
    return -coupling.real.sum((-2, -1)) / np.maximum(strength, 1e-9), clarity


def best_rotation(pairs: Complex) -> Complex:
    """The unit phasors d [core] that minimise d* P d, for a sum P [core, core] of the network's `pairs`."""
    coupling = pairs - np.diag(np.diag(pairs))
    phasors = np.exp(1j * np.angle(np.linalg.eigh(coupling)[1][:, 0]))
    for core in list(range(CORES)) * _SWEEPS:
        phasors[core] = np.exp(1j * np.angle(-coupling[core] @ phasors))
    return phasors / phasors[0]
