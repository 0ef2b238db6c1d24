"""Keep the routers' phase offsets true while the hub runs.

A reboot gives a router's cores new phases. The monitor detects that by a cumulative sum (CUSUM) over the windows,

    S = max(0, S + clarity (agreeing - alignment))

where alignment and clarity are the window's `agreement` with the model. It then does without that router's phases. It
learns them again from moving devices, or at once from a fixed device whose CIR it remembers.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edge.arrays import Complex, Float
from edge.csi.subcarriers import CORES
from edge.locate.calibration import KNOWN, UNKNOWN, USELESS, Calibration, best_rotation
from edge.locate.tuning import Tuning

SUSPECT_CUSUM = 1.5  # Above this a router's phases are suspect, and fixes allow that they may be wrong.
FIRST_CUSUM = 2.2  # Every router starts as a suspect, since a power cut may have come before the hub's start.

# These count windows, each weighted by its clarity.
RELEARNED_WINDOWS = 20  # After so many, new offsets are used.
SETTLED_WINDOWS = 400  # After so many, they stay as they are.
REFIT_WINDOWS = 5  # Between the two, they are estimated again this often.

UNCHANGED_RAD = 0.6  # If the offsets that are learned again lie this near the old ones, the alarm was false.
MAX_BACKOFF = 16  # Each false alarm doubles that router's threshold, up to this factor.

REFERENCE_WINDOWS = 5  # Of a fixed device, which are averaged for one estimate of the offsets.
REFERENCE_CORRELATION = 0.85  # Each core's CIR must be this like the remembered one, or the room has changed.
REFERENCE_CHANGE_RAD = 0.4  # A smaller change of phase is noise.


@dataclass
class _Router:
    cusum: float = 0.0  # The evidence against its offsets.
    learned: float = SETTLED_WINDOWS  # Windows that went into `pairs`.
    pairs: Complex = field(default_factory=lambda: np.zeros((CORES, CORES), complex))


@dataclass
class _Reference:
    taps: Complex  # [core, tap], calibrated.
    rotations: list[Complex] = field(default_factory=list)  # Each [core], from a later window's taps to those.


class PhaseMonitor:
    def __init__(self, calibration: Calibration, names: tuple[str, ...], tuning: Tuning) -> None:
        self.calibration, self._names, self._tuning = calibration, names, tuning
        self._routers = [
            _Router(FIRST_CUSUM, 0 if phases == UNKNOWN else SETTLED_WINDOWS) for phases in calibration.phases
        ]
        self._backoff = [1] * len(names)
        self._references: dict[tuple[int, int], _Reference] = {}

    def stale(self) -> tuple[str, ...]:
        return tuple(name for name, now in zip(self._names, self.calibration.phases, strict=True) if now == UNKNOWN)

    def without_suspects(self) -> Calibration:
        """The calibration without the phases that are suspect. It is `calibration` itself if there are none."""
        now = self.calibration
        phases = tuple(
            UNKNOWN if state == KNOWN and each.cusum > SUSPECT_CUSUM else state
            for state, each in zip(now.phases, self._routers, strict=True)
        )
        return now if phases == now.phases else replace(now, phases=phases)

    def invalidate(self, router: int) -> None:
        """Drop a router's offsets, and start to learn them again."""
        if self.calibration.phases[router] != USELESS:
            self._routers[router] = _Router(learned=0)
            self._set(router, np.ones(CORES), UNKNOWN)

    def observe(self, router: int, pairs: Complex, alignment: float, clarity: float) -> None:
        """Take in one window's `pairs` under the present calibration, and their `agreement`."""
        own, phases = self._routers[router], self.calibration.phases[router]
        if phases == KNOWN:
            own.cusum = max(0.0, own.cusum + clarity * (self._tuning.agreeing - alignment))
            if own.cusum > self._tuning.stale_cusum * self._backoff[router]:
                self.invalidate(router)
                return
        if own.learned < SETTLED_WINDOWS and phases != USELESS:
            refit = own.learned % REFIT_WINDOWS + clarity >= REFIT_WINDOWS
            own.pairs += pairs
            own.learned += clarity
            if refit and own.learned >= RELEARNED_WINDOWS:
                rotation = best_rotation(own.pairs)
                if phases == UNKNOWN and abs(np.angle(rotation)).max() < UNCHANGED_RAD:
                    self._backoff[router] = min(2 * self._backoff[router], MAX_BACKOFF)
                self._set(router, rotation, KNOWN)

    def compare(self, device: int, router: int, taps: Complex) -> bool:
        """Take in a fixed device's taps [core, tap]. Says whether it is remembered, so that it needs no model."""
        taps = taps * self.calibration.gains[router, :, None]
        own, reference = self._routers[router], self._references.get((device, router))
        trusted = self.calibration.phases[router] == KNOWN and not own.cusum and own.learned >= RELEARNED_WINDOWS
        if reference is None:
            if trusted:
                self._references[device, router] = _Reference(taps)
            return False
        products = np.einsum("ct,ct->c", taps.conj(), reference.taps)
        if (abs(products) >= REFERENCE_CORRELATION * _norms(taps) * _norms(reference.taps)).all():
            reference.rotations.append(products * products[abs(products).argmax()].conj())
        elif trusted:  # The room has changed, or the remembered frame was an odd one.
            self._references[device, router] = _Reference(taps)
        if len(reference.rotations) >= REFERENCE_WINDOWS:
            rotation = best_rotation(-np.transpose(reference.rotations) @ np.conj(reference.rotations))
            rotation = np.where(products != 0, rotation / rotation[abs(products).argmax()], 1)
            reference.rotations.clear()
            if self.calibration.phases[router] == UNKNOWN or abs(np.angle(rotation)).max() > REFERENCE_CHANGE_RAD:
                self.invalidate(router)
                self._routers[router] = _Router()
                self._set(router, rotation, KNOWN)
        return True

    def state(self) -> dict[str, Any]:
        references = [[*key, _listed(each.taps)] for key, each in self._references.items()]
        routers = [[each.learned, _listed(each.pairs)] for each in self._routers]
        return {"calibration": self.calibration.to_dict(), "routers": routers, "references": references}

    def restore(self, state: dict[str, Any], taps: int) -> None:
        """Raises KeyError, TypeError or ValueError, and changes nothing, if the state is damaged."""
        calibration = Calibration.from_dict(state["calibration"], len(self._names))
        routers = [
            _Router(FIRST_CUSUM, float(np.asarray_chkfinite(learned, float)), _complex(pairs, CORES))
            for _, (learned, pairs) in zip(self._names, state["routers"], strict=True)
        ]
        self._references = {(int(a), int(b)): _Reference(_complex(each, taps)) for a, b, each in state["references"]}
        self.calibration, self._routers = calibration, routers

    def _set(self, router: int, rotation: Complex, phases: str) -> None:
        old, gains = self.calibration, self.calibration.gains.copy()
        gains[router] *= rotation
        self._routers[router].pairs *= np.outer(rotation.conj(), rotation)
        self.calibration = replace(old, gains=gains, phases=(*old.phases[:router], phases, *old.phases[router + 1 :]))


def _norms(taps: Complex) -> Float:
    return np.linalg.norm(taps, axis=1)


def _listed(values: Complex) -> list[Any]:
    return np.stack([values.real, values.imag], -1).astype(float).tolist()


def _complex(values: list[Any], columns: int) -> Complex:
    return np.asarray_chkfinite(values, float).reshape(CORES, columns, 2) @ [1, 1j]
