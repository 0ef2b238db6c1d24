"""Where a survey's walks went: the forward-backward algorithm, on a hidden Markov model whose states are the cells."""

import numpy as np
from scipy.sparse import csr_matrix

from edge.arrays import Float
from edge.locate.grid import Grid
from edge.site import Site

SPEED_M_S = 1.3  # A walker's. The walk diffuses by about this much in the time between two samples.
MAX_STEPS = 16  # Of diffusion between two samples, which bounds the time that it takes.
UNRELATED_STEPS = 4 * MAX_STEPS  # Samples that are further apart say nothing of each other.
JUMP_CHANCE = (
    1e-3  # That the walk goes on anywhere, so that it recovers from a wrong stretch or a door that is missing.
)
_MIN_SCORE = -40  # Nats below a sample's best cell. Likelihoods would otherwise underflow in single precision.


class Smoother:
    """The walk diffuses between neighbouring cells, and not through walls.

    A sample's errors resemble those of the one `gap_s` [sample] before it, for about `memory_s`. So its log-likelihood
    is scaled by its `independence` [sample], 1 - exp(-gap / memory).
    """

    def __init__(self, site: Site, grid: Grid, gap_s: Float, memory_s: float) -> None:
        beside = grid.neighbours(site)
        own = np.broadcast_to(np.arange(len(grid))[:, None], beside.shape)
        shares = np.full(beside.size, 1 / beside.shape[1], np.float32)
        self._transition = csr_matrix((shares, (own.ravel(), np.where(beside < 0, own, beside).ravel())))
        self._steps = np.ceil(np.square(SPEED_M_S * gap_s / grid.spacing))
        self._linked = self._steps <= UNRELATED_STEPS
        self.independence = np.where(self._linked, -np.expm1(-gap_s / memory_s), 1).astype(np.float32)

    def posterior(self, scores: Float, mark_scores: dict[int, Float]) -> Float:
        """[sample, cell], from log-likelihoods [sample, cell], and those [cell] of some samples' marks."""
        scores = scores * self.independence[:, None]
        for sample, mark in mark_scores.items():
            scores[sample] += mark
        likelihood = np.exp((scores - scores.max(1, keepdims=True)).clip(_MIN_SCORE))
        posterior = likelihood.copy()
        linked = np.flatnonzero(self._linked).tolist()
        for sample in linked:
            posterior[sample] *= self._diffuse(posterior[sample - 1], sample)
        backward: dict[int, Float] = {}  # The message for one sample. The last of a walk gets none.
        for sample in linked[::-1]:
            backward = {sample - 1: self._diffuse(likelihood[sample] * backward.get(sample, 1), sample)}
            posterior[sample - 1] *= backward[sample - 1]
        return posterior / posterior.sum(1, keepdims=True)

    def _diffuse(self, belief: Float, sample: int) -> Float:
        """Carry a belief [cell] over the gap before a sample, in either direction."""
        belief = belief / belief.sum() + np.float32(JUMP_CHANCE / len(belief))
        for _ in range(int(min(self._steps[sample], MAX_STEPS))):
            belief = self._transition @ belief
        return belief
