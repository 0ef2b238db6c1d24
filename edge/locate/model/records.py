"""What a model's card records of its fit. A record that a model lacks has its default."""

from dataclasses import dataclass, field
from typing import Any, NotRequired, Self, TypedDict

import numpy as np


class Errors(TypedDict):
    rmse: float
    right_floor: float


class FloorFigures(TypedDict):
    routers: int
    labels: int
    by_power: Errors  # As the model itself expects them.
    held_out: NotRequired[Errors]


class ChangeRecord(TypedDict):
    """Something that changed in the building during the survey."""

    time: float
    kind: str
    routers: list[str]
    text: str


class SurveyRecord(TypedDict, total=False):
    """Enough to know a survey's takes again, and to work out the baselines."""

    digests: list[str]
    xy: list[list[float]]  # [label, 2]
    floor: list[int]
    power_dbm: list[list[float | None]]  # [label, router]
    simulated: bool


class Alignment(TypedDict, total=False):
    """The paper's step IV, which the network applies. Both parts are [router, feature]."""

    mean: list[list[float | None]]
    spread: list[list[float | None]]


@dataclass(frozen=True)
class Validation:
    """What the fit found when it checked itself. Errors are in metres, at labels that were held out."""

    rmse: float | None = None
    median: float | None = None
    spread: float = 1.0  # The factor on a posterior's covariance that made the labels' ellipses true.
    covariance: tuple[float, ...] = ()  # Of a network that gives one position: var_x, cov_xy and var_y.
    findings: tuple[str, ...] = ()  # Warnings for the operator.
    changes: tuple[ChangeRecord, ...] = ()
    floors: dict[str, FloorFigures] = field(default_factory=dict)  # By name, in a building.

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        rmse, median = (None if data.get(name) is None else finite(data[name])[0] for name in ("rmse", "median"))
        (spread,), covariance = finite(data.get("spread", 1.0)), finite(data.get("covariance", ()))
        findings, changes = tuple(map(str, data.get("findings", ()))), tuple(data.get("changes", ()))
        return cls(rmse, median, spread, covariance, findings, changes, dict(data.get("floors", {})))


@dataclass(frozen=True)
class Usual:
    """How the survey's own fingerprints fare in a network that scores cells. Live ones are compared with this."""

    variance: float = 1.0  # Of a fix from one window, along one axis.
    evidence: tuple[float, ...] = (0.0, 0.0)  # The mean and the deviation of the log marginal, in nats for each router.
    misfit: tuple[float, ...] = ()  # Each router's mean, with CSI.

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        (variance,), (mean, deviation) = finite(data["variance"]), finite(data["evidence"])
        return cls(variance, (mean, deviation), finite(data.get("misfit", ())))


def finite(stored: Any) -> tuple[float, ...]:
    """One stored number or a list of them. Anything else raises an error."""
    return tuple(np.asarray_chkfinite(stored, float).ravel().tolist())
