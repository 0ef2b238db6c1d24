"""The filter: each device's belief over the cells, in two layers, still and moving. docs/tracking.md explains it.

    belief(x) = (1 - moved) stay(x) + moved walk(x)

`motion.py` has the layers' chances, `stays.py` the still layer and `particles.py` the moving one. Here a window's
likelihood L weighs the layers against each other. Errors stay correlated for a time T, so it counts as

    L^novelty,    novelty = 1 - exp(-elapsed / T)
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Complex, Float, Int, PerDevice, Rows
from edge.locate.filter.carriers import Carriers
from edge.locate.filter.motion import MOVING, STILL, Motion
from edge.locate.filter.particles import Particles
from edge.locate.filter.selection import Selection
from edge.locate.filter.stays import Stays
from edge.locate.model.card import Card
from edge.locate.score.stillness import Likeness

# With every router's phases, and with none. Errors of power last for metres, so its track knows little more than a fix.
JUMPS_HZ = (0.01, 0.15)  # How often a moving device turns up somewhere else, as in a lift or after it was lost.
LOST_SHARE = (0.01, 0.2)  # The chance that a walk ends anywhere.
STAY_WINDOWS = 1.2  # What the longest stay is worth without any phases. The model says what it is with them.
LONE_SHARE = 0.45  # Without any phases, the chance that a walk is known no better than from its last window alone.
LONGEST_GAP_S = 5.0  # After a longer silence, a device that has moved may be wherever it could walk to.
WALKING_M_S = 0.7  # In a straight line, and so with the detours that walls need.
TRIP_M = 3.0  # Within this distance all places are about as likely to be its end, and beyond it all distances are.
LOOK_S = 1.0  # A fidgeting device gives its stay a new look in this time.
RESTING_LOOK = 0.3  # What a look is worth if the device lies still, and only the room has changed.
STAYING = 0.3  # From this chance of being still, windows count as looks.
STRIDING = 0.5  # From this chance of walking, a body may shadow the routers behind.
NEGLIGIBLE = 3e-5  # A cell with a smaller chance is scored only in a scan.
UNLIKELY = 1e-3  # A smaller chance of having set off gets no particles, and no scan after a silence.
SUSPECTED, FOUND = 0.1, 0.3  # With these chances of a jump, the scans go on, and then particles are sent.
MIN_SCORE = -30.0  # Nats below a window's best cell. Single precision would lose smaller likelihoods.

# From the indices of some windows, which of them are to be scanned, and the cells [window, cell] that are wanted of
# the rest, to log-likelihoods [window, cell]. Their greatest is zero; a cell that was not scored has minus infinity.
Score = Callable[[Int, Bool, Bool], Float]


class Beliefs(NamedTuple):
    """Of the devices whose window was scored. Each part is [device, ...]."""

    windows: Int  # Indices among the windows that were given.
    posterior: Float  # [device, cell]
    shift: Complex  # From the mean of the cells' middles to that of the position, as x + jy in metres.
    velocity: Complex  # The mean if it moves, in m/s.
    moving: Float  # The chance.
    moved_s: Float  # How long it is expected to have moved since it was last scored.
    scanned_s: Float  # The time that a scan of every cell stands for; zero without one.
    first: Bool  # It had no past.
    expected: Float  # The window's score under the belief before it.
    weight: Float  # How many independent windows this one was worth.


class _Walk(NamedTuple):
    """The moving layer during one window. The first three parts are [device, particle]."""

    cell: Int  # Flat indices into [device, cell].
    weight: Float
    slow: Bool
    jumps: Float | None  # [device, cell]: the part that has no particles yet.


class Filter(PerDevice):
    def __init__(self, card: Card, neighbours: Int) -> None:
        self._card, cells = card, len(card.grid)
        self.motion, self.selection = Motion(), Selection(card)
        self._stays, self._particles = Stays(card.grid), Particles(card.grid, neighbours)
        self.carriers = Carriers(card, card.power) if card.power and card.places else None
        self._walk = self.column("_walk", 1 / cells, (cells,))  # The moving layer: its particles, and the jumps.
        self._jumps = self.column("_jumps", 0, (cells,))
        self._jumped = self.column("_jumped", 0)  # The jumps' sum. They count only where it is above zero.

    def clear(self, row: int) -> None:
        super().clear(row)
        for part in (self.motion, self.selection, self._stays, self._particles):
            part.clear(row)
        if self.carriers:
            self.carriers.clear(row)

    def update(
        self,
        rows: Rows,
        time: Float,
        likeness: Likeness,
        score: Score,
        vague: float = 0,
        power_dbm: Float | None = None,
    ) -> Beliefs | None:
        """Take in one window of each device, which has the powers [device, router].

        `vague` runs from 0, with every router's phases, to 1, with none.
        """
        modes = self.motion.update(rows, time, likeness, age_s := self._stays.age_s[rows])
        windows, elapsed = self.selection.windows(rows, time, modes, age_s)
        if not len(windows):
            return None
        rows, time, modes, first = rows[windows], time[windows], modes[windows], elapsed == np.inf
        elapsed, (rest, fidget, slow, fast) = np.minimum(elapsed, 1e6).astype(np.float32), modes.astype(np.float32).T
        still, moved, silent = rest + fidget, slow + fast, elapsed > LONGEST_GAP_S

        arrived, started = self.motion.entered(rows)
        walk = self._predict_walk(rows, elapsed, started, slow / moved, fast > UNLIKELY)
        stay = self._stays.predict(rows, elapsed * ~first, arrived, self._walk[rows], _between(LOST_SHARE, vague))

        staying, wanted = still > STAYING, stay > (NEGLIGIBLE / still)[:, None]
        wanted.ravel()[walk.cell] = True
        needs_all = staying & (self._stays.looks[rows] < RESTING_LOOK)
        needs_all |= (moved * self._jumped[rows] > SUSPECTED) | (silent & (moved > UNLIKELY))
        scan, probes, scanned_s = self.selection.cells(rows, time, wanted, rest > 0.5, needs_all)
        scores = score(windows, scan, wanted)

        novelty = -np.expm1(elapsed / -self._card.memory_s) * np.float32(self._card.tuning.track_weight)
        likelihood = np.exp(novelty[:, None] * np.maximum(scores, MIN_SCORE))
        modes[:, STILL] *= np.vecdot(stay, likelihood)[:, None]
        self._stays.discount(rows, stay, novelty, likelihood)
        if power_dbm is not None:
            self._weigh_headings(rows, walk, likelihood, power_dbm[windows], novelty * fast * (fast > STRIDING))
        hazard = -np.expm1(-_between(JUMPS_HZ, vague) * scanned_s * ~silent)
        spread, modes[:, MOVING] = self._update_walk(rows, walk, likelihood, scan, hazard, modes[:, MOVING])
        expected = np.log(modes.sum(1)) / np.maximum(novelty, 1e-3)
        moved = self.motion.set(rows, modes)[:, MOVING].sum(1, dtype=np.float32)
        self.selection.review(rows, scores.take(probes).max(1) - expected, ~(staying | scan))

        weight = moved * novelty
        if staying.any():
            look = np.minimum(elapsed / LOOK_S, 1) * (fidget + RESTING_LOOK * rest) / still
            look = np.maximum(look, np.minimum(np.maximum(novelty, RESTING_LOOK), 1 - self._stays.looks[rows]))
            np.maximum(scores, MIN_SCORE, where=scores > -np.inf, out=scores)
            worth = _between((self._card.tuning.stay_windows, STAY_WINDOWS), vague)
            added = self._stays.update(rows[staying], scores[staying], look[staying], worth)
            weight[staying] += (1 - moved[staying]) * added
            stay = self._stays.belief[rows]
        if vague and scan.any():
            lone = np.exp(scores)
            spread += (LONE_SHARE * vague * scan)[:, None] * (lone / lone.sum(1, keepdims=True) - spread)
        stay += moved[:, None] * (spread - stay)
        (within, velocity), moving = self._particles.means(rows), self.motion.moving(rows)
        motion = within * moved, velocity, moving, moved * elapsed
        return Beliefs(windows, stay, *motion, scanned_s, first, expected, weight)

    def _predict_walk(self, rows: Rows, elapsed: Float, started: Float, slow_share: Float, brisk: Bool) -> _Walk:
        """The moving layer, of which the share `started` [device] has just left the stay."""
        jumped, silent = self._jumped[rows], elapsed > LONGEST_GAP_S
        found, jumps = jumped > FOUND, None
        born = ((started > UNLIKELY) | found).nonzero()[0]
        births = self._stays.belief[rows[born]] * started[born, None]
        if jumped.any() or silent.any():
            jumps = self._jumps[rows] * ((1 - started) * (jumped > 0))[:, None]
            births += jumps[born] * found[born, None]
            jumps[found] = 0
        arguments = rows, elapsed * ~silent, 1 - started, born, births, slow_share, brisk
        cell, weight, is_slow = self._particles.predict(*arguments)
        if jumps is not None and silent.any():
            own, share = rows[silent], started[silent, None]
            before = self._stays.belief[own] * share + self._walk[own] * (1 - share)
            jumps[silent] = self._reach(before, elapsed[silent])
            weight[silent] *= 1e-6  # They count only where there is no scan.
        return _Walk(cell, weight, is_slow, jumps)

    def _weigh_headings(self, rows: Rows, walk: _Walk, likelihood: Float, power_dbm: Float, novelty: Float) -> None:
        """Change the weights of the `walk` by what a carrier's shadow shows."""
        if self.carriers and len(at := novelty.nonzero()[0]):
            weight = walk.weight[at] * likelihood.take(walk.cell[at])
            particles = self._particles.states(rows[at])
            walk.weight[at] *= self.carriers.factors(rows[at], power_dbm[at], *particles, weight, novelty[at])

    def _update_walk(
        self, rows: Rows, walk: _Walk, likelihood: Float, scan: Bool, hazard: Float, modes: Float
    ) -> tuple[Float, Float]:
        """The moving layer [device, cell] after a window, and its `modes` [device, mode] times their likelihoods.

        `hazard` [device] is the chance of a jump since the last scan. Only a `scan` [device] can show one.
        """
        weight = walk.weight * likelihood.take(walk.cell)
        of_particles, jumps, jumped = weight.sum(1), None, np.zeros_like(hazard)
        if scan.any():
            jumps = (hazard / likelihood.shape[1])[:, None] + (0 if walk.jumps is None else walk.jumps)
            jumps = jumps * scan[:, None] * likelihood
            jumped = jumps.sum(1)
        total = (1 - hazard) * of_particles + jumped + 1e-30
        weight *= ((1 - hazard) / total)[:, None]
        spread, self._jumped[rows] = self._particles.reweigh(rows, walk.cell, weight), jumped / total
        if jumps is not None:
            self._jumps[rows] = jumps = jumps / total[:, None]
            spread += jumps
        self._walk[rows], moved = spread, modes.sum(1)
        slow = np.minimum(np.vecdot(weight, walk.slow) + jumped / total * modes[:, 0] / moved, 1)
        moved *= np.maximum(total, of_particles)  # Jumps are a precaution, and no reason to doubt that it moves.
        return spread, np.column_stack([moved * slow, moved * (1 - slow)])

    def _reach(self, before: Float, silence_s: Float) -> Float:
        """Where [device, cell] a walk that began at `before` [device, cell] may have led."""
        xy = self._card.grid.xy @ [1, 1j]
        distance = abs(xy - (before @ xy)[:, None])
        in_time = 1 / (1 + np.square(np.square(distance / (WALKING_M_S * silence_s[:, None]))))
        reach = in_time / (1 + distance / TRIP_M)
        return reach / reach.sum(1, keepdims=True)


def _between(ends: tuple[float, float], share: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** share
