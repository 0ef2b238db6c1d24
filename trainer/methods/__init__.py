"""The methods by name, and what each of them must provide."""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import torch

    from edge.arrays import Float
    from edge.csi.readings import FeatureSettings, Readings
    from edge.locate import Card
    from edge.site import Site
    from trainer.base import Arrays, Base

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
    arrays: Arrays | None = None  # For adapting it again, if not the base's own.


class Method(Protocol):
    """A way from a plan and a survey to a model. A module can be one."""

    @property
    def KIND(self) -> Any:
        """Of the features that it reads."""

    @property
    def LOOKS(self) -> int:
        """How many of a sender's antennas it reads."""

    @property
    def NEEDS_LABELS(self) -> bool: ...

    @property
    def OLDEST_BASE(self) -> int:
        """The oldest format of a base whose arrays it can use."""

    @property
    def OPTIONS(self) -> dict[str, Any]:
        """The default of each option."""

    @property
    def RANGES(self) -> Mapping[str, tuple[float, float]]:
        """The least and the greatest value of some options."""

    @property
    def PRETRAINED(self) -> tuple[str, ...]:
        """The options that a base fixes."""

    @property
    def APPENDIX(self) -> dict[str, Any] | None:
        """The paper's settings, if it is one of the paper's methods."""

    @property
    def FORMER(self) -> dict[str, Any]:
        """What an option was in bases that were made before it existed."""

    def pretrain(self, site: Site, features: FeatureSettings, options: dict[str, Any], seed: int) -> Arrays:
        """Everything that can be learned without a survey."""

    def adapt(self, base: Base, recordings: list[Recording], seed: int) -> Fitted:
        """A model for the surveyed site."""

    def only_from(self, arrays: Arrays, recordings: Sequence[Recording]) -> Arrays:
        """A model's arrays without what other takes than these taught."""


def find_method(name: str) -> Method:
    """Import a method, and torch with it."""
    return pkgutil.resolve_name(METHODS[name])
