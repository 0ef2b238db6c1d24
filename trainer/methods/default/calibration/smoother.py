"""Where a survey's walks went: the forward-backward algorithm, on a hidden Markov model over the cells."""

import numpy as np
from scipy.sparse import block_diag, csr_matrix

from edge.arrays import Float, Int
from edge.locate.model.grid import Grid
from edge.locate.model.shadow import HEADINGS
from edge.site import Site

SPEED_M_S = 1.3  # A walker's. The walk diffuses by about this much in the time between two samples.
MAX_STEPS = 16  # Of diffusion between two samples, which bounds the time that it takes.
UNRELATED_STEPS = 4 * MAX_STEPS  # Samples that are further apart say nothing of each other.
JUMP_CHANCE = 1e-6  # That the walk goes on anywhere, so that it recovers from a wrong stretch or a missing door.
_MIN_SCORE = -40  # Nats below a sample's best cell. Likelihoods would otherwise underflow in single precision.

STRIDE_M_S, STRIDE_CELLS = 1.0, 0.4  # A usual pace, and how far it leads in one step of the model.
VEER_HZ, TURN_HZ = 0.8, 0.2  # How often a walker takes the next heading to one side, and any heading.
HALT_HZ = 0.02  # And how often one changes between striding and diffusing.


def independence(gap_s: Float, memory_s: float) -> Float:
    """What a sample is worth whose errors resemble those of the one `gap_s` before it, for about `memory_s`."""
    return -np.expm1(-gap_s / memory_s).astype(np.float32)


class Smoother:
    """The walk diffuses between neighbouring cells, and not through walls."""

    def __init__(self, site: Site, grid: Grid, memory_s: float) -> None:
        self._spacing, self._memory_s = grid.spacing, memory_s
        moves, turns = self._transition(grid.neighbours(site))
        self._moves, self._turns = moves.astype(np.float32), turns.astype(np.float32)
        self._moves_back = self._moves.T.tocsr()

    def posterior(self, scores: Float, gap_s: Float, stated: dict[int, Float]) -> Float:
        """[sample, ..., cell], from such log-likelihoods, and those [cell] of what was stated of some samples."""
        steps, shape = self._steps(gap_s), scores.shape
        linked = (np.flatnonzero(steps[1:] <= UNRELATED_STEPS) + 1).tolist()
        likelihood = scores.reshape(len(scores), -1) * independence(gap_s, self._memory_s)[:, None]
        for sample, own in stated.items():
            likelihood.reshape(shape)[sample] += own
        likelihood -= likelihood.max(1, keepdims=True)
        np.exp(likelihood.clip(_MIN_SCORE, out=likelihood), out=likelihood)
        posterior = likelihood.copy()
        for sample in linked:
            posterior[sample] *= self._carried(posterior[sample - 1], steps[sample])
        later: dict[int, Float] = {}  # The message for one sample. The last of a walk gets none.
        for sample in linked[::-1]:
            later = {sample - 1: self._carried(likelihood[sample] * later.get(sample, 1), steps[sample], back=True)}
            posterior[sample - 1] *= later[sample - 1]
        posterior /= posterior.sum(1, keepdims=True)
        return posterior.reshape(shape)

    def _carried(self, belief: Float, steps: float, back: bool = False) -> Float:
        """A belief [state] after a gap, or before it."""
        belief, turns = belief / belief.sum() + np.float32(JUMP_CHANCE / len(belief)), self._turns
        for _ in range(int(min(steps, MAX_STEPS))):
            if back:
                belief = self._moves_back @ turns.T.dot(belief.reshape(len(turns), -1)).ravel()
            else:
                belief = turns.dot((self._moves @ belief).reshape(len(turns), -1)).ravel()
        return belief

    def _transition(self, beside: Int) -> tuple[csr_matrix, Float]:
        """One step, as a move between states and then a change of gait. Both are [to, from]."""
        return _moves(beside, np.full(9, 1 / 9)), np.ones((1, 1))

    def _steps(self, gap_s: Float) -> Float:
        return np.ceil(np.square(SPEED_M_S * gap_s / self._spacing))


class StrideSmoother(Smoother):
    """Its states are [gait, cell]. The walker strides along one of the HEADINGS, or in the last gait diffuses.

    That gait is for a pause, a robot, or a device that no body shadows.
    """

    def _transition(self, beside: Int) -> tuple[csr_matrix, Float]:
        step_s, own = STRIDE_CELLS * self._spacing / STRIDE_M_S, np.eye(HEADINGS)
        rates = np.full((HEADINGS + 1, HEADINGS + 1), HALT_HZ / HEADINGS)
        rates[:-1, :-1] = VEER_HZ * (np.roll(own, 1, 0) + np.roll(own, -1, 0)) + TURN_HZ / HEADINGS
        turns = np.eye(HEADINGS + 1) + step_s * (rates - np.diag(rates.sum(0)))
        gaits = []
        for angle in 2 * np.pi * np.arange(HEADINGS) / HEADINGS:
            along = STRIDE_CELLS * np.array([np.cos(angle), np.sin(angle)]).round(6)
            x, y = (1 - abs(along[:, None] - [-1, 0, 1])).clip(0)
            gaits.append(_moves(beside, np.outer(y, x).ravel()))
        return block_diag([*gaits, super()._transition(beside)[0]], "csr"), turns

    def _steps(self, gap_s: Float) -> Float:
        return np.rint(STRIDE_M_S * gap_s / (STRIDE_CELLS * self._spacing)).clip(1)


def _moves(beside: Int, chances: Float) -> csr_matrix:
    """[to, from], with these chances [9] of the steps to the cells `beside` [cell, 9]. A blocked step stays."""
    own, taken = np.broadcast_to(np.arange(len(beside))[:, None], beside.shape), chances > 0
    ends = np.where(beside < 0, own, beside)[:, taken].ravel(), own[:, taken].ravel()
    return csr_matrix((np.tile(chances[taken], len(beside)), ends), 2 * (len(beside),))
