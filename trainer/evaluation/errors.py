"""A model's fixes at labels and marks, and their errors. An error is the distance on the plan, whatever the floor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Bool, Float, Int, Table
from edge.errors import InputError
from edge.locate import Fix, Localizer, Model, locate_still
from edge.site import Survey, open_survey
from trainer.evaluation.baselines import baseline_estimates
from trainer.methods import Recording
from trainer.recordings import digest, mean_powers, read_recordings

LEVEL = 0.95  # The confidence level of the ellipse that is quoted.
HEADINGS = ("RMSE", "median", "90%", "worst")  # Of a Summary.
MAX_MARKS = 1000  # Of one walk. More are thinned evenly, which bounds the work.
RECENT_S = 2.0  # A mark needs a fix this recent.
WKNN_WINDOW_S = 1.0  # WKNN locates a walker by the mean power over this time.
OUTSIDE_BELOW = 0.5  # A fix with a smaller chance of being inside counts as outside.


@dataclass(frozen=True)
class Located(Table):
    """One row for each labelled take, and each mark of a walk. Positions are in metres, and floors are indices."""

    name: NDArray[np.str_]
    truth: Float  # [take, 2]: the label.
    estimate: Float  # [take, 2]: the fix.
    covariance: Float  # [take, 2, 2]
    power_dbm: Float  # [take, router]
    trained_on: Bool  # The take was in the model's own survey.
    floor: Int
    estimated_floor: Int
    inside: Float  # The fix's chance of being within the building.
    walking: Bool  # The row is a mark, and not a still take.
    simulated: Bool  # No real router recorded the take.

    @property
    def error(self) -> Float:
        return np.linalg.norm(self.estimate - self.truth, axis=1)

    @property
    def mahalanobis_squared(self) -> Float:
        """Each label's squared Mahalanobis distance from its fix."""
        residual = self.estimate - self.truth
        return np.einsum("ti,tij,tj->t", residual, np.linalg.pinv(self.covariance), residual)

    def covered(self, level: float) -> int:
        """How many labels lie in the ellipse that is meant to hold the share `level` of them."""
        return int((self.mahalanobis_squared < ellipse_bound(level)).sum())


class Summary(NamedTuple):
    """Statistics of errors, in metres."""

    rmse: float
    median: float
    p90: float
    worst: float


class MethodErrors(NamedTuple):
    """One method's errors in metres, and whether it named the right floor."""

    error: Float  # [take]
    right_floor: Bool


def ellipse_bound(level: float) -> float:
    """The squared Mahalanobis distance within which a 2-D Gaussian holds the share `level`.

    It is the quantile of chi-squared with two degrees of freedom: -2 log(1 - level).
    """
    return float(-2 * np.log1p(-level))


def summarise(errors: Float) -> Summary:
    return Summary(float(np.sqrt(np.square(errors).mean())), *np.percentile(errors, [50, 90, 100]).tolist())


def locate_survey(model: Model, model_path: Path, path: Path, device: int | None = None) -> Located:
    """Locate the labelled takes of the survey at `path` as `csiloc locate --still` does, and track its marked walks."""
    survey = open_for(model, model_path, path, device)
    if not survey.points and not survey.marks:
        raise InputError(
            f"{path}: has no labelled take or marked walk, so there is no error to measure; list some in points.csv"
        )
    known = tuple(take for take in survey.takes if take.name in survey.points or take.name in survey.marks)
    rows = []
    for take in read_recordings(replace(survey, takes=known), path, model.features):
        trained_on = digest(take) in model.card.survey.get("digests", [])
        if take.name in survey.marks:
            rows += [_row(model, *each, trained_on, True) for each in _at_marks(model, take, survey.marks[take.name])]
        elif fix := locate_still(model, take.readings):
            rows.append(_row(model, take, survey.floors[take.name], fix, trained_on, False))
    if not rows:
        raise InputError(f"{path}: {model_path} finds no position in any take; check them with `csiloc inspect`")
    return Located.join(rows)


def chances_inside(model: Model, model_path: Path, path: Path, device: int | None = None) -> Float:
    """The chance [take] that the model gives each take in the folder `path` of being within the building."""
    takes = open_for(model, model_path, path, device).takes
    return np.array([fix.inside for take in takes if (fix := locate_still(model, take.sample(model.features)))])


def open_for(model: Model, model_path: Path, path: Path, device: int | None) -> Survey:
    """The survey at `path`, which must be of the model's signal."""
    survey = open_survey(path, model.site, device)
    if survey.signal != model.features.signal:
        raise InputError(
            f"{path}: holds {survey.signal}, but {model_path} was fitted to {model.features.signal}; "
            "evaluate it on a survey of the same kind"
        )
    return survey


def _at_marks(model: Model, walk: Recording, marks: Float) -> Iterator[tuple[Recording, int, Fix]]:
    """For each mark: the latest readings labelled with its place, its floor, and the fix that a hub would show then."""
    localizer, fixes, times = Localizer(model), list[Fix](), walk.readings.time
    localizer.push(walk.readings)
    for time, x, y, *floor in marks[:: -(-len(marks) // MAX_MARKS)].tolist():
        fixes = localizer.advance(time)[-1:] or fixes
        if fixes and (fixed_at := fixes[0].time) > time - RECENT_S:
            latest = walk.readings[(times > fixed_at - WKNN_WINDOW_S) & (times <= fixed_at)]
            name = f"{walk.name} at {time - times[0]:.1f} s"
            yield Recording(name, latest, (x, y), simulated=walk.simulated), int(floor[0]) if floor else 0, fixes[0]


def _row(model: Model, take: Recording, floor: int, fix: Fix, trained_on: bool, walking: bool) -> Located:
    values = {
        "name": take.name,
        "truth": take.xy,
        "estimate": (fix.x, fix.y),
        "covariance": [(fix.var_x, fix.cov_xy), (fix.cov_xy, fix.var_y)],
        "power_dbm": mean_powers([take], len(model.site.routers), model.features)[0],
        "trained_on": trained_on,
        "floor": floor,
        "estimated_floor": model.site.floor_index(fix.floor),
        "inside": fix.inside,
        "walking": walking,
        "simulated": take.simulated,
    }
    return Located(**{name: np.array([value]) for name, value in values.items()})


def errors_by_method(model: Model, located: Located) -> dict[str, MethodErrors]:
    """The model's errors, and then those of the baselines, which use the model's own labels."""
    places = {
        "the model": (located.estimate, located.estimated_floor),
        **baseline_estimates(model.card, located.power_dbm),
    }
    return {
        name: MethodErrors(np.linalg.norm(xy - located.truth, axis=1), floor == located.floor)
        for name, (xy, floor) in places.items()
    }


def groups(model: Model, located: Located) -> list[tuple[str, Located]]:
    """What is new to the model and then what is not, still takes before walks, each with a caption. None is empty."""
    warning = "was trained on, so these errors flatter it and WKNN"
    rmse = model.validation.rmse
    checked = "" if rmse is None else f" (cross-validated, its RMSE was {rmse:.2f} m)"
    captions = {
        (False, False): "Takes that the model has not seen",
        (False, True): "Marks on walks that the model has not seen",
        (True, False): f"Takes that the model {warning}{checked}",
        (True, True): "Marks on walks that the model was trained on, so these errors flatter it",
    }
    parts = {
        caption: located[(located.trained_on == trained_on) & (located.walking == walking)]
        for (trained_on, walking), caption in captions.items()
    }
    return [(f"{caption}: {len(part)}", part) for caption, part in parts.items() if len(part)]
