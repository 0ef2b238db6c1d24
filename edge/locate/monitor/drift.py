"""Whether the site is still the one that was surveyed, judged by moving devices. A still one only repeats itself."""

import numpy as np

from edge.arrays import Float
from edge.locate.model.card import Card

MEMORY_S = 100.0  # Of walking, in the exponential means, so that they cover several rooms.
MIN_DEVIATION = 0.3  # Of the evidence, in nats for each router. A survey of a few takes shows less than there is.


class Drift:
    """Each figure is 0 as surveyed, and passes 1 when the model no longer fits. A window stands for `seconds`."""

    def __init__(self, card: Card) -> None:
        self._evidence, self._deviation = card.usual.evidence
        self._misfit = np.array(card.usual.misfit or 0.0)
        self._tuning, self._shortfall = card.tuning, 0.0
        self.routers = np.zeros(len(card.site.routers))  # How much each disagrees with the others.

    @property
    def level(self) -> float:
        return max(self._shortfall, float(self.routers.max()), 0.0)

    def add_evidence(self, log_marginal: float, routers: int, seconds: float) -> None:
        """Take in how well the model explains a window that so many routers heard, with none of their phases stale."""
        shortfall = (self._evidence - log_marginal / routers) / max(self._deviation, MIN_DEVIATION)
        self._shortfall += (shortfall / self._tuning.drifted_evidence - self._shortfall) * seconds / MEMORY_S

    def add_misfit(self, misfit: Float, seconds: float) -> None:
        """Take in the `misfit` [router] of one window, which is zero for a router without taps."""
        excess = (misfit - self._misfit) / self._tuning.drifted_misfit
        self.routers += (misfit > 0) * (excess - self.routers) * seconds / MEMORY_S
