"""Each boot of a router has its own phase offsets. Find the boots in a visit, and turn their phases to the model's.

A reboot silences a router, so its offsets can change only where it has not been heard for a while. The Viterbi
algorithm picks offsets for each run of samples between such gaps, and pays for every change.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool, Complex, Float, Int
from trainer.methods.default.calibration.em import drawn, of_router, posteriors_without
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.calibration.offsets import AROUND, phase_gains, trials
from trainer.methods.default.model.likelihood import Keys

SILENT_S = 10.0  # No reboot is quicker.
# What other offsets must gain, in the tempered likelihood: for a whole visit, for a change within it, and for a sample.
VISIT_NATS, WITHIN_NATS, SAMPLE_NATS = 10.0, 25.0, 0.03
COHERENCE = 0.8  # The phases are believed only so far here, since the antennas or the places may be a little wrong.
NEARBY = tuple(np.radians([0, -12, 12, -24, 24]).tolist())  # The finer search, about the best of the coarse one.
SAME_RAD = 0.8  # Offsets that differ by less in every core are those of one boot.
ROUNDS = 5  # Each router's new offsets locate the visit better for the others.
DRAWS, SAMPLES_AT_ONCE = 6, 128


class Alignment(NamedTuple):
    phasors: Complex  # [sample, router, core]: they turn the samples' phases to the model's.
    doubtful: Bool  # [router]: its phases were turned, or do not suit the model anyway.
    draws: dict[int, Int]  # For each router in use, cells [sample, draw] where the others put the samples.


def align(known: Knowledge) -> Alignment:
    """For the samples of one visit."""
    samples, routers = known.samples, np.flatnonzero(known.coherent).tolist()
    surveyed, heard = not samples.everyday.any(), known.queries.has_taps().numpy() > 0
    known = replace(known, coherence=known.coherence.clamp_max(COHERENCE))
    keys, counts = (known.keys(surveyed), known.without_phases().keys(surveyed)), known.array_counts()
    angles, trusted = np.zeros((len(samples), *known.coherence.shape)), known.coherent
    for number in range(ROUNDS):
        now = replace(known, samples=samples.rotated(np.exp(1j * angles)))
        posteriors = posteriors_without(now.without_phases(~trusted), routers)
        draws = {router: drawn(posterior) for router, posterior in zip(routers, posteriors, strict=True)}
        fits, turned = trusted.copy(), np.zeros_like(trusted)
        for router in routers:
            run = _runs(samples.time, heard[router])
            coarse = trials(known.coherence[router] > 0, AROUND)
            gains = _by_run(gains_at(now, keys, router, draws[router], coarse) * counts[:, None], run)
            path = _viterbi(gains - _by_run(SAMPLE_NATS * counts * heard[router], run)[:, None] * coarse.any(1).numpy())
            fits[router], turned[router] = gains[np.arange(len(path)), path].sum() >= 0, path.any()
            if number:  # At first, other routers' stale phases may have put the samples anywhere.
                angles[:, router] -= coarse[path[run]].numpy()
        if not number:
            fits &= ~turned
        for router in np.flatnonzero(angles.any((0, 2))).tolist():
            now = replace(known, samples=samples.rotated(np.exp(1j * angles)))
            angles[:, router] -= _finer(now, keys, router, draws[router], angles[:, router])
        if not turned.any() and (fits == trusted).all():
            break
        trusted = fits
    angles *= differ(np.exp(1j * angles), 1)[..., None]
    return Alignment(np.exp(1j * angles), known.coherent & (~trusted | angles.any((0, 2))), draws)


def differ(one: Complex, other: Complex | int) -> Bool:
    """Whether two sets of phasors [..., core] are those of different boots."""
    return abs(np.angle(one / other)).max(-1) > SAME_RAD


def gains_at(known: Knowledge, keys: tuple[Keys, Keys], router: int, draws: Int, tried: Tensor) -> Float:
    """As `phase_gains`, from keys of all cells with and without phases."""
    queries, own, parts = of_router(known.queries, router), [of_router(each, router) for each in keys], []
    for first in range(0, len(draws), SAMPLES_AT_ONCE):
        rows = slice(first, first + SAMPLES_AT_ONCE)
        coherent, noncoherent = (each.at(torch.from_numpy(draws[rows, :DRAWS]).flatten()) for each in own)
        parts.append(phase_gains(queries.at(rows), coherent, noncoherent, 0, tried))
    return torch.cat(parts).numpy()


def _runs(time: Float, heard: Bool) -> Int:
    """The number [sample] of each sample's run."""
    starts = np.flatnonzero(heard)[1:][np.diff(time[heard]) > SILENT_S]
    return starts.searchsorted(np.arange(len(time)), "right")


def _by_run(gains: Float, run: Int) -> Float:
    return np.add.reduceat(gains, np.flatnonzero(np.diff(run, prepend=-1)))


def _viterbi(gains: Float) -> Int:
    """The best trial [run] for gains [run, trial]. Trial 0 changes nothing, and is expected at both ends."""
    other = VISIT_NATS / 2 * (np.arange(gains.shape[1]) > 0)
    totals = [gains[0] - other]
    for gain in gains[1:]:
        totals.append(np.maximum(totals[-1], totals[-1].max() - WITHIN_NATS) + gain)
    path = [int((totals[-1] - other).argmax())]
    for total in totals[-2::-1]:
        path.append(path[-1] if total[path[-1]] >= total.max() - WITHIN_NATS else int(total.argmax()))
    return np.array(path[::-1])


def _finer(known: Knowledge, keys: tuple[Keys, Keys], router: int, draws: Int, angles: Float) -> Float:
    """Small offsets [sample, core] for each stretch of samples that have been turned by the same `angles`."""
    tried = trials(known.coherence[router] > 0, NEARBY)
    boot: Int = np.cumsum(np.diff(angles, axis=0, prepend=angles[:1]).any(1))
    gains = _by_run(gains_at(known, keys, router, draws, tried) * known.array_counts()[:, None], boot)
    return tried[gains.argmax(1)[boot]].numpy() * angles.any(1, keepdims=True)
