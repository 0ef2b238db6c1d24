"""Where a survey's walks went: the forward-backward algorithm, on a hidden Markov model whose states are the cells."""

import numpy as np
from scipy.sparse import csr_matrix

from edge.arrays import Float
from edge.locate.model.grid import Grid
from edge.site import Site

SPEED_M_S = 1.3  # A walker's. The walk diffuses by about this much in the time between two samples.
MAX_STEPS = 16  # Of diffusion between two samples, which bounds the time that it takes.
UNRELATED_STEPS = 4 * MAX_STEPS  # Samples that are further apart say nothing of each other.
JUMP_CHANCE = 1e-6  # That the walk goes on anywhere, so that it recovers from a wrong stretch or a missing door.
_MIN_SCORE = -40  # Nats below a sample's best cell. Likelihoods would otherwise underflow in single precision.


def independence(gap_s: Float, memory_s: float) -> Float:
    """What a sample is worth whose errors resemble those of the one `gap_s` before it, for about `memory_s`."""
    return -np.expm1(-gap_s / memory_s).astype(np.float32)


class Smoother:
    """The walk diffuses between neighbouring cells, and not through walls."""

    def __init__(self, site: Site, grid: Grid, memory_s: float) -> None:
        beside = grid.neighbours(site)
        own = np.broadcast_to(np.arange(len(grid))[:, None], beside.shape)
        shares = np.full(beside.size, 1 / beside.shape[1], np.float32)
        self._transition = csr_matrix((shares, (own.ravel(), np.where(beside < 0, own, beside).ravel())))
        self._spacing, self._memory_s = grid.spacing, memory_s

    def posterior(self, scores: Float, gap_s: Float, stated: dict[int, Float]) -> Float:
        """[sample, cell], from log-likelihoods [sample, cell], and those [cell] of what was stated of some samples."""
        steps = np.ceil(np.square(SPEED_M_S * gap_s / self._spacing))
        linked = (np.flatnonzero(steps[1:] <= UNRELATED_STEPS) + 1).tolist()
        scores = scores * independence(gap_s, self._memory_s)[:, None]
        for sample, own in stated.items():
            scores[sample] += own
        likelihood = np.exp((scores - scores.max(1, keepdims=True)).clip(_MIN_SCORE))
        posterior = likelihood.copy()
        for sample in linked:
            posterior[sample] *= self._diffuse(posterior[sample - 1], steps[sample])
        backward: dict[int, Float] = {}  # The message for one sample. The last of a walk gets none.
        for sample in linked[::-1]:
            backward = {sample - 1: self._diffuse(likelihood[sample] * backward.get(sample, 1), steps[sample])}
            posterior[sample - 1] *= backward[sample - 1]
        return posterior / posterior.sum(1, keepdims=True)

    def _diffuse(self, belief: Float, steps: float) -> Float:
        """Carry a belief [cell] over a gap, in either direction."""
        belief = belief / belief.sum() + np.float32(JUMP_CHANCE / len(belief))
        for _ in range(int(min(steps, MAX_STEPS))):
            belief = self._transition @ belief
        return belief
