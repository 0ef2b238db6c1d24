"""The methods by name, and what each of them must provide."""

from __future__ import annotations

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import torch
    from numpy.typing import NDArray

    from edge.arrays import Float
    from edge.csi.readings import FeatureSettings, Readings
    from edge.locate import Card
    from edge.site import Site
    from trainer.base import Base

DEFAULT_METHOD = "agml-plus"
METHODS = {
    DEFAULT_METHOD: "trainer.methods.default",
    "agml": "trainer.methods.paper.meta:AGML",
    "agnn": "trainer.methods.paper.scratch:AGNN",
    "metaloc": "trainer.methods.paper.meta:METALOC",
    "mlp": "trainer.methods.paper.scratch:MLP",
    "cnn": "trainer.methods.paper.scratch:CNN",
    "knn": "trainer.methods.paper.nearest:KNN",
    "wknn": "trainer.methods.paper.nearest:WKNN",
}


@dataclass(frozen=True)
class Recording:
    """One take of a survey. `xy` is where it was made, in metres, or None if it is unlabelled."""

    name: str
    readings: Readings
    xy: tuple[float, float] | None
    marks: Float | None = None  # [mark, 3]: the time, x and y of places on a walk; then the floor, in a building.
    floor: int = 0  # The index of the floor that `xy` is on.
    simulated: bool = False  # No real router recorded it.
    room: str = ""  # The zone in which it was made, if no more is known.
    digest: str = ""  # Of the whole take, since the readings may be only those that are worth keeping.
    identity: str = ""  # The same, with its labels.
    partial: bool = False  # Some of it is kept back, to judge the model by.


@dataclass(frozen=True)
class Fitted:
    """A model that is ready to be exported."""

    module: torch.nn.Module
    card: Card
    arrays: dict[str, NDArray[Any]] | None = None  # For adapting it again, if not the base's own.


class Method(Protocol):
    """A way from a plan and a survey to a model. A module can be one.

    `KIND` is the kind of features that it reads, and `OPTIONS` holds the default of each option. It may also have:

        RANGES          Each option's least and greatest value
        PRETRAINED      The options that a base fixes
        APPENDIX        The paper's settings
        FORMER          What an option was in bases that were made before it existed
        OLDEST_BASE     The oldest format of a base whose arrays it can use
        LOOKS           How many of a sender's antennas it reads
        NEEDS_LABELS    Whether it needs a labelled take
        only_from       From a model's arrays and some takes, those arrays without what other takes taught
    """

    @property
    def KIND(self) -> Any: ...

    @property
    def OPTIONS(self) -> dict[str, Any]: ...

    def pretrain(
        self, site: Site, features: FeatureSettings, options: dict[str, Any], seed: int
    ) -> dict[str, NDArray[Any]]:
        """Everything that can be learned without a survey."""

    def adapt(self, base: Base, recordings: list[Recording], seed: int) -> Fitted:
        """A model for the surveyed site."""


def find_method(name: str) -> Method:
    """Import a method, and torch with it."""
    return pkgutil.resolve_name(METHODS[name])
