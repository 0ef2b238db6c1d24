"""Keep the routers' phase offsets true while the hub runs.

A reboot rotates a router's cores by unknown phasors d. A window's `pairs` P, under a belief of where the device is,
give them the likelihood (d* P d)^-k. Shiryaev's test for a change keeps the odds of each d on a grid against no change,

    odds(d) <- (odds(d) + hazard) (d* P d / D)^-k

and so searches for the new offsets while it tests the old. P's belief must owe nothing to the phases, since a track
that uses wrong offsets goes where they seem right. But such a belief is rough, and can wrong the right offsets. So
their distance D is a geometric mean of that under either belief.

A fixed device whose CIR is remembered gives the offsets at once.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from edge.arrays import Complex, Float
from edge.csi.subcarriers import CORES
from edge.locate.model.calibration import KNOWN, UNKNOWN, USELESS, Calibration, best_rotation

PHASE_STEPS = 8  # Of each core but the first.
EXPONENT = 9.0  # k. It is below the number of taps, since the model's errors last for metres.
TRACK_SHARE = 0.4  # The track's own weight in D.
MAX_NATS = 1.8  # That one window can say for a reboot.
# A window whose distance under the track's own belief is below this speaks for the offsets in use. It must be lower
# just after another router's reboot, since a wrong track can fit some wrong offsets fairly well.
GOOD_FITS = {True: 0.75, False: 0.62}
HAZARD = 1e-5  # That a router reboots unannounced, for each window.
FIRST_ODDS = 0.03  # At the hub's start, after another router's reboot, and for offsets that have just been learned.
UNEASY_ODDS, SUSPECT_ODDS, STALE_ODDS = 1e-4, 20.0, 200.0  # To test more windows; to do without the phases; to say so.
POWER_CUT = 10.0  # By this factor a reboot of one router makes that of the others likelier. They often share a supply.
# The twin misjudges each router from some places. Among more routers than this, a walker is nearly always in such a
# place for one of them, so a window counts for less in the test. The other routers hold the track meanwhile.
FEW_ROUTERS = 6
_MIN_DISTANCE = 0.05

# These count windows since a reboot.
ALARM_WINDOWS = 10  # What those that raised the alarm count for.
RELEARNED_WINDOWS = 20  # After so many, the new offsets are used.
SETTLED_WINDOWS = 200  # Until so many, the tracks that use them refine them.

REFERENCE_WINDOWS = 5  # Of a fixed device, which are averaged for one estimate of the offsets.
REFERENCE_CORRELATION = 0.85  # Each core's CIR must be this like the remembered one, or the room has changed.
REFERENCE_CHANGE_RAD = 0.4  # A smaller change of phase is noise.

_ROTATIONS = np.exp(2j * np.pi / PHASE_STEPS * np.array(list(product([0], *[range(PHASE_STEPS)] * (CORES - 1)))))
_BETWEEN = (_ROTATIONS.conj()[:, :, None] * _ROTATIONS[:, None]).astype(np.complex64)  # [rotation, core, core]
_UNIFORM = np.full(len(_ROTATIONS), 1 / len(_ROTATIONS))
_PARTS = _BETWEEN.reshape(len(_BETWEEN), -1).view(np.float32).T.copy()


@dataclass
class _Router:
    odds: Float  # [rotation]. While the offsets are unknown, these are chances.
    learned: float = SETTLED_WINDOWS  # Windows that went into `pairs`.
    pairs: Complex = field(default_factory=lambda: np.zeros((CORES, CORES), complex))

    @classmethod
    def new(cls, phases: str) -> "_Router":
        return cls(_UNIFORM.copy(), 0) if phases == UNKNOWN else cls(FIRST_ODDS * _UNIFORM)


@dataclass
class _Reference:
    taps: Complex  # [core, tap], calibrated.
    rotations: list[Complex] = field(default_factory=list)  # Each [core], from a later window's taps to those.


class PhaseMonitor:
    """`calibration` is the best that is known, and `in_use` is that without the phases that are suspect."""

    def __init__(self, calibration: Calibration, names: tuple[str, ...]) -> None:
        self.calibration = self.in_use = calibration
        self._names, self.uneasy = names, True  # While it is, it asks for every window of a moving device.
        self._routers = [_Router.new(phases) for phases in calibration.phases]
        self._references: dict[tuple[int, int], _Reference] = {}
        self._review()

    def stale(self) -> tuple[str, ...]:
        return tuple(name for name, now in zip(self._names, self.calibration.phases, strict=True) if now == UNKNOWN)

    def invalidate(self, router: int) -> None:
        """Drop a router's offsets, and start to learn them again."""
        if self.calibration.phases[router] != USELESS:
            self._routers[router] = _Router.new(UNKNOWN)
            self._set(router, np.ones(CORES), UNKNOWN)

    def observe(self, pairs: Complex, tracked: Complex, weight: float) -> None:
        """Take in one window, which is worth `weight` independent ones. Its pairs are under `calibration`.

        `pairs` [router, core, core] are under a belief made without phases, and `tracked` under the device's own.
        """
        distance = np.maximum(pairs.reshape(len(pairs), -1).conj().view(np.float32) @ _PARTS, _MIN_DISTANCE)
        own = np.maximum(tracked.sum((1, 2)).real, _MIN_DISTANCE)
        unchanged = distance[:, 0] ** (1 - TRACK_SHARE) * own**TRACK_SHARE
        log_ratio, before = -EXPONENT * np.log(distance / unchanged[:, None]), self.in_use
        settled = all(each.learned >= SETTLED_WINDOWS for each in self._routers)
        most = np.minimum(EXPONENT * np.log(own / GOOD_FITS[settled]), MAX_NATS)
        caution = min(FEW_ROUTERS / len(pairs), 1)
        for router in np.flatnonzero(pairs.any((1, 2))).tolist():
            if self.calibration.phases[router] == UNKNOWN:
                self._search(router, np.exp(weight * log_ratio[router]), weight)
            elif self.calibration.phases[router] == KNOWN:
                self._test(router, np.exp(caution * weight * np.minimum(log_ratio[router], most[router])))
                if before.known[router] and self.calibration.known[router]:
                    self._refine(router, weight * tracked[router], weight)
        self._review()

    def remembers(self, device: int, router: int) -> bool:
        return (device, router) in self._references

    def compare(self, device: int, router: int, taps: Complex) -> None:
        """Take in a fixed device's taps [core, tap]. They are remembered while the router's offsets are settled."""
        calibrated = taps * self.calibration.gains[router, :, None]
        if (reference := self._references.get((device, router))) is None:
            if self.in_use.known[router] and self._routers[router].learned >= SETTLED_WINDOWS:
                self._references[device, router] = _Reference(calibrated)
            return
        products = np.vecdot(calibrated, reference.taps)
        if (abs(products) >= REFERENCE_CORRELATION * _norms(calibrated) * _norms(reference.taps)).all():
            reference.rotations.append(products * products[abs(products).argmax()].conj())
        elif self.in_use.known[router]:  # The room has changed, or the remembered frame was an odd one.
            self._references[device, router] = _Reference(calibrated)
        if len(reference.rotations) >= REFERENCE_WINDOWS:
            rotation = best_rotation(-np.transpose(reference.rotations) @ np.conj(reference.rotations))
            rotation = np.where(products != 0, rotation / rotation[abs(products).argmax()], 1)
            reference.rotations.clear()
            if self.calibration.phases[router] == UNKNOWN or abs(np.angle(rotation)).max() > REFERENCE_CHANGE_RAD:
                self._routers[router] = _Router.new(KNOWN)
                self._set(router, rotation, KNOWN)

    def state(self) -> dict[str, Any]:
        references = [[*key, _listed(each.taps)] for key, each in self._references.items()]
        routers = [[each.learned, _listed(each.pairs)] for each in self._routers]
        return {"calibration": self.calibration.to_dict(), "routers": routers, "references": references}

    def restore(self, state: dict[str, Any], taps: int) -> None:
        """Raises KeyError, TypeError or ValueError, and changes nothing, if the state is damaged."""
        calibration = Calibration.from_dict(state["calibration"], len(self._names))
        routers = [
            _Router(_Router.new(phases).odds, _learned(learned, phases), _complex(pairs, CORES))
            for phases, (learned, pairs) in zip(calibration.phases, state["routers"], strict=True)
        ]
        self._references = {(int(a), int(b)): _Reference(_complex(each, taps)) for a, b, each in state["references"]}
        self.calibration, self._routers = calibration, routers
        self._review()

    def _test(self, router: int, likelihood: Float) -> None:
        own = self._routers[router]
        own.odds = (own.odds + HAZARD * _UNIFORM) * likelihood
        if own.odds.sum() > STALE_ODDS:
            self._routers[router] = _Router(own.odds / own.odds.sum(), ALARM_WINDOWS)
            self._references = {key: each for key, each in self._references.items() if key[1] != router}
            self._set(router, np.ones(CORES), UNKNOWN)
            for other in self.calibration.known.nonzero()[0]:
                self._routers[other].odds = self._routers[other].odds * POWER_CUT + FIRST_ODDS * _UNIFORM

    def _search(self, router: int, likelihood: Float, weight: float) -> None:
        own = self._routers[router]
        own.odds *= likelihood / (own.odds @ likelihood)
        own.learned += weight
        if own.learned >= RELEARNED_WINDOWS:
            found = best_rotation(-np.tensordot(own.odds, _BETWEEN, 1).T)
            own.odds = FIRST_ODDS * _UNIFORM
            self._set(router, found, KNOWN)

    def _refine(self, router: int, pairs: Complex, weight: float) -> None:
        if (own := self._routers[router]).learned < SETTLED_WINDOWS:
            own.pairs += pairs
            own.learned += weight
            if own.learned > RELEARNED_WINDOWS + ALARM_WINDOWS:
                self._set(router, best_rotation(own.pairs), KNOWN)

    def _review(self) -> None:
        now, odds = self.calibration, [each.odds.sum() for each in self._routers]
        phases = tuple(
            UNKNOWN if state == KNOWN and own > SUSPECT_ODDS else state
            for state, own in zip(now.phases, odds, strict=True)
        )
        self.in_use = now if phases == now.phases else replace(now, phases=phases)
        self.uneasy = any(
            state != USELESS and (own > UNEASY_ODDS or each.learned < SETTLED_WINDOWS)
            for state, own, each in zip(now.phases, odds, self._routers, strict=True)
        )

    def _set(self, router: int, rotation: Complex | Float, phases: str) -> None:
        old, gains = self.calibration, self.calibration.gains.copy()
        gains[router] *= rotation
        self._routers[router].pairs *= np.outer(rotation.conj(), rotation)
        self.calibration = replace(old, gains=gains, phases=(*old.phases[:router], phases, *old.phases[router + 1 :]))
        self._review()


def _learned(windows: Any, phases: str) -> float:
    """A search for offsets is not saved, so it begins again."""
    return float(np.asarray_chkfinite(windows, float)) * (phases != UNKNOWN)


def _norms(taps: Complex) -> Float:
    return np.linalg.norm(taps, axis=1)


def _listed(values: Complex) -> list[Any]:
    return np.stack([values.real, values.imag], -1).astype(float).tolist()


def _complex(values: list[Any], columns: int) -> Complex:
    return np.asarray_chkfinite(values, float).reshape(CORES, columns, 2) @ [1, 1j]
