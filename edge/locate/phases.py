"""Keep the routers' phase offsets true while the hub runs.

A reboot gives a router's cores new phases. The watch sees that they disagree with the twin, does without them, and
learns them again from moving devices; or at once from a fixed device, whose CIR it remembers.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edge.arrays import Complex, Float
from edge.csi.subcarriers import CORES
from edge.locate.calibration import KNOWN, UNKNOWN, USELESS, Calibration, best_rotation
from edge.locate.tuning import Tuning

SUSPECT_CUSUM, FIRST_CUSUM = 1.5, 2.2  # From the first they are hedged. At a start, a power cut may have come before.
RELEARNED, SETTLED = 20, 400  # Clear windows after which new offsets are used, and after which they stay as they are.
REFITS_EVERY = 5
UNCHANGED_RAD, MOST_PATIENCE = 0.6, 16  # Each alarm after which the same offsets are found doubles the doubt needed.
REFERENCE_WINDOWS = 5
REFERENCE_LIKENESS = 0.85  # Each core's CIR must be this like the remembered one.
REFERENCE_CHANGE_RAD = 0.4  # A smaller change of phase is noise.


@dataclass
class _Router:
    cusum: float = 0.0  # The cumulative sum of the windows' evidence against its offsets, never below zero.
    learned: float = SETTLED  # Windows that went into `pairs`.
    pairs: Complex = field(default_factory=lambda: np.zeros((CORES, CORES), complex))


@dataclass
class _Reference:
    taps: Complex  # [core, tap], calibrated.
    turns: list[Complex] = field(default_factory=list)


class PhaseWatch:
    def __init__(self, calibration: Calibration, names: tuple[str, ...], tuning: Tuning) -> None:
        self.calibration, self._names, self._tuning = calibration, names, tuning
        self._routers = [_Router(FIRST_CUSUM, 0 if phases == UNKNOWN else SETTLED) for phases in calibration.phases]
        self._patience = [1] * len(names)
        self._references: dict[tuple[int, int], _Reference] = {}

    def stale(self) -> tuple[str, ...]:
        return tuple(name for name, now in zip(self._names, self.calibration.phases, strict=True) if now == UNKNOWN)

    def cautious(self) -> Calibration:
        """The calibration without the phases that are in doubt. It is `calibration` itself if there are none."""
        now = self.calibration
        phases = tuple(
            UNKNOWN if state == KNOWN and each.cusum > SUSPECT_CUSUM else state
            for state, each in zip(now.phases, self._routers, strict=True)
        )
        return now if phases == now.phases else replace(now, phases=phases)

    def doubt(self, router: int) -> None:
        """Drop a router's offsets, and start to learn them again."""
        if self.calibration.phases[router] != USELESS:
            self._routers[router] = _Router(learned=0)
            self._set(router, np.ones(CORES), UNKNOWN)

    def observe(self, router: int, pairs: Complex, aligned: float, clarity: float) -> None:
        """Take in one window's `pairs` under the present calibration, and their `agreement`."""
        watched, phases = self._routers[router], self.calibration.phases[router]
        if phases == KNOWN:
            watched.cusum = max(0.0, watched.cusum + clarity * (self._tuning.agreeing - aligned))
            if watched.cusum > self._tuning.stale_cusum * self._patience[router]:
                self.doubt(router)
                return
        if watched.learned < SETTLED and phases != USELESS:
            refit = watched.learned % REFITS_EVERY + clarity >= REFITS_EVERY
            watched.pairs += pairs
            watched.learned += clarity
            if refit and watched.learned >= RELEARNED:
                turn = best_rotation(watched.pairs)
                if phases == UNKNOWN and abs(np.angle(turn)).max() < UNCHANGED_RAD:
                    self._patience[router] = min(2 * self._patience[router], MOST_PATIENCE)
                self._set(router, turn, KNOWN)

    def compare(self, device: int, router: int, taps: Complex) -> bool:
        """Take in a fixed device's taps [core, tap]. Says whether it is remembered, so that it needs no twin."""
        taps = taps * self.calibration.gains[router, :, None]
        watched, reference = self._routers[router], self._references.get((device, router))
        trusted = self.calibration.phases[router] == KNOWN and not watched.cusum and watched.learned >= RELEARNED
        if reference is None:
            if trusted:
                self._references[device, router] = _Reference(taps)
            return False
        products = np.einsum("ct,ct->c", taps.conj(), reference.taps)
        if (abs(products) >= REFERENCE_LIKENESS * _sizes(taps) * _sizes(reference.taps)).all():
            reference.turns.append(products * products[abs(products).argmax()].conj())
        elif trusted:  # The room has changed, or the remembered frame was an odd one.
            self._references[device, router] = _Reference(taps)
        if len(reference.turns) >= REFERENCE_WINDOWS:
            turn = best_rotation(-np.transpose(reference.turns) @ np.conj(reference.turns))
            turn = np.where(products != 0, turn / turn[abs(products).argmax()], 1)
            reference.turns.clear()
            if self.calibration.phases[router] == UNKNOWN or abs(np.angle(turn)).max() > REFERENCE_CHANGE_RAD:
                self.doubt(router)
                self._routers[router] = _Router()
                self._set(router, turn, KNOWN)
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

    def _set(self, router: int, turn: Complex, phases: str) -> None:
        old, gains = self.calibration, self.calibration.gains.copy()
        gains[router] *= turn
        self._routers[router].pairs *= np.outer(turn.conj(), turn)
        self.calibration = replace(old, gains=gains, phases=(*old.phases[:router], phases, *old.phases[router + 1 :]))


def _sizes(taps: Complex) -> Float:
    return np.linalg.norm(taps, axis=1)


def _listed(values: Complex) -> list[Any]:
    return np.stack([values.real, values.imag], -1).astype(float).tolist()


def _complex(values: list[Any], columns: int) -> Complex:
    return np.asarray_chkfinite(values, float).reshape(CORES, columns, 2) @ [1, 1j]
