"""Whether a candidate is better than the model in use, on data that neither was fitted to.

Labels and marks give errors. Walking gives a score without any label. Half of the routers locate one window, with the
posterior p, and the other half locate the next, with q. If m is the mean of all those posteriors, then

    agreement = mean log sum_cell p q / m

says in nats how much better the halves agree than those of unrelated windows. A vague model scores zero, and so does
one that puts every fix in the same place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import t as student

from edge.arrays import Float
from edge.csi.readings import Readings
from edge.locate import Localizer, Model, load_model, locate_still
from edge.locate.model.calibration import Calibration
from edge.site import Survey
from trainer.evaluation.errors import open_for
from trainer.evaluation.unseen import Unseen, unseen, within
from trainer.methods import Recording
from trainer.movement import in_windows, moving
from trainer.progress import progress
from trainer.recordings import read_recordings

BETTER, SAME, WORSE, UNKNOWN = "better", "same", "worse", "unknown"
CAVEAT = (
    "Errors rest on a few labels, which may be wrong themselves. Agreement needs no label, but cannot show an error "
    "that all routers share, nor how a device fares at rest. Neither says anything of places where nobody went."
)
CONFIDENCE = 0.97  # One-sided, that a difference is no chance.
LEAST_M, LEAST_NATS = 0.03, 0.02  # A smaller difference is not worth a change.
MIN_VALUES = 3  # Of either score.
MAX_PAIRS, MAX_GAP_S = 400, 2.0  # Pairs of windows that are scored, and how far apart a pair's two may be.
PAIRS_A_VALUE = 5  # Successive pairs are averaged, since their errors are alike.
AT_MARK_S, AT_MARK_WINDOWS = 0.6, 5  # The nearest windows within this time locate a mark together.
OUTLIER_CHANCE = 0.01  # That a half is anywhere. It bounds what one window can cost.
TEMPERINGS = (0.35, 0.5, 0.7, 1.0)  # Each model has the power of its posteriors that suits it: sureness is not judged.
WARM_UP_WINDOWS = 1200  # From which a model may first mend its phase offsets, as it would in a hub.


class Row(NamedTuple):
    name: str
    unit: str
    current: float
    candidate: float
    lower_is_better: bool


@dataclass(frozen=True)
class Comparison:
    verdict: str
    text: str
    rows: tuple[Row, ...] = ()

    def to_json(self) -> dict[str, Any]:
        rows = [row._asdict() for row in self.rows]
        return {"verdict": self.verdict, "text": self.text, "caveat": CAVEAT, "rows": rows}

    def describe(self) -> str:
        """For a terminal."""
        table = [f"{'':48}{'current':>10}{'candidate':>11}"]
        table += [f"{f'{row.name}, {row.unit}':48}{row.current:10.2f}{row.candidate:11.2f}" for row in self.rows]
        return "\n".join([*table, self.text, CAVEAT]) if self.rows else self.text


def compare_files(current_path: Path, candidate_path: Path, path: Path, device: int | None = None) -> Comparison:
    """On the newest takes of the survey at `path` that neither model was fitted to."""
    current, candidate = load_model(current_path), load_model(candidate_path)
    survey = open_for(candidate, candidate_path, path, device)
    recordings = read_recordings(survey, path, candidate.features)
    seen = {each for model in (current, candidate) for each in model.card.survey.get("digests", [])}
    return compare(current, candidate, survey, path, recordings, unseen(recordings, seen))


def compare(
    current: Model, candidate: Model, survey: Survey, path: Path, recordings: Sequence[Recording], judged: Unseen
) -> Comparison:
    """The `recordings` are the survey's, with the candidate's features."""
    if (
        len({(each.site.router_names, each.site.floor_names, each.features.signal) for each in (current, candidate)})
        > 1
    ):
        return Comparison(UNKNOWN, "The two models have other routers, floors or signals, so they cannot be compared.")
    theirs = ours = [take for take in recordings if take.name in judged]
    if ours and current.features != candidate.features:
        takes = tuple(take for take in survey.takes if take.name in judged)
        theirs = read_recordings(replace(survey, takes=takes), path, current.features)
    # Both are shown the same moments, which the one that reads the whole CIR picks best.
    moments = list(_moments(*((candidate, ours) if candidate.card.scores_cells else (current, theirs)), judged))
    pairs = moments[:: max(1, -(-len(moments) // MAX_PAIRS))]
    scored = []
    for model, own in progress([(current, theirs), (candidate, ours)], "comparing the models"):
        model = _with_live_offsets(model, own)
        scored.append((_errors(model, own, judged), _agreements(model, {take.name: take for take in own}, pairs)))
    return _decide(*zip(*scored, strict=True))


def _decide(errors: Sequence[Float], agreements: Sequence[Float]) -> Comparison:
    """Each holds the current model's values and the candidate's. To lose by either score is to lose."""
    rows, outcomes = [], {}
    found = np.isfinite(errors).all(0)
    if found.any():
        before, after = np.array(errors)[:, found]
        rmse = (float(np.sqrt(np.square(each).mean())) for each in (before, after))
        rows.append(Row(f"RMSE at {found.sum()} labels and marks", "m", next(rmse), next(rmse), True))
        outcomes["at labels and marks"] = _outcome(before - after, LEAST_M)
    if len(agreements[0]):
        before, after = agreements
        rows.append(Row("Agreement between routers", "nats", float(before.mean()), float(after.mean()), False))
        outcomes["in how well the routers agree"] = _outcome(after - before, LEAST_NATS)
    verdict = next((each for each in (WORSE, BETTER, SAME) if each in outcomes.values()), UNKNOWN)
    grounds = " and ".join(name for name, outcome in outcomes.items() if outcome == verdict)
    text = f"On recent data that neither was fitted to, the new model is {verdict} {grounds}."
    if verdict == SAME:
        text = "On recent data that neither was fitted to, the two models do not clearly differ."
    if verdict == UNKNOWN:
        text = "Too little of the survey is new to both models to compare them; record a walk."
    return Comparison(verdict, text, tuple(rows))


def _outcome(gains: Float, least: float) -> str:
    """By a paired t-test."""
    if len(gains) < MIN_VALUES:
        return UNKNOWN
    margin = student.ppf(CONFIDENCE, len(gains) - 1) * gains.std(ddof=1) / np.sqrt(len(gains))
    return SAME if abs(gains.mean()) <= max(margin, least) else BETTER if gains.mean() > 0 else WORSE


def _with_live_offsets(model: Model, takes: Sequence[Recording]) -> Model:
    """The model as a hub would have it after the newest of these walks, so that a reboot is not held against it."""
    walks = sorted((take.readings for take in takes if take.xy is None), key=lambda each: each.time.max())
    if not (walks and model.card.offsets and model.features.signal == "csi"):
        return model
    readings, localizer = Readings.join(walks)[-WARM_UP_WINDOWS * len(model.site.routers) :], Localizer(model)
    localizer.push(replace(readings, sender=0 * readings.sender))
    localizer.advance(np.finfo(float).max)
    offsets = Calibration.from_dict(localizer.state()["calibration"], len(model.site.routers))
    return replace(model, card=replace(model.card, offsets=offsets))


def _errors(model: Model, takes: Sequence[Recording], judged: Unseen) -> Float:
    """The distance [label] of each label and mark from its fix; NaN without a fix."""
    errors = []
    for take in takes:
        if (starts := judged[take.name]) is None:
            fix = locate_still(model, take.readings)
            errors.append(np.linalg.norm(np.subtract(take.xy or (), (fix.x, fix.y))) if fix else np.nan)
        elif take.marks is not None:
            own = take.readings[within(take.readings.time, starts)]
            for time, x, y, *_ in take.marks[within(take.marks[:, 0], starts)]:
                errors.append(np.linalg.norm(_walker(model, own[abs(own.time - time) < AT_MARK_S]) - (x, y)))
    return np.array(errors, float)


def _walker(model: Model, readings: Readings) -> Float:
    """Where [2] a few successive windows together put a device."""
    if not len(readings):
        return np.full(2, np.nan)
    parts = np.array_split(np.arange(len(readings)), AT_MARK_WINDOWS)
    scores = sum(np.log(_posterior(model, readings[part])) for part in parts)
    return softmax(scores / 2) @ model.grid.xy  # Their errors are alike, so each counts half.


class _Pair(NamedTuple):
    """Two successive windows of a take, each as its first and last time."""

    take: str
    spans: Float


def _moments(model: Model, takes: Sequence[Recording], judged: Unseen) -> Iterator[_Pair]:
    for take in takes:
        if (starts := judged[take.name]) is None:
            continue
        own = take.readings[within(take.readings.time, starts)]
        readings, window, time, fingerprints = in_windows(own, len(model.site.routers), model.features)
        spans = np.column_stack([np.full(len(time), np.inf), np.full(len(time), -np.inf)])
        np.minimum.at(spans[:, 0], window, readings.time)
        np.maximum.at(spans[:, 1], window, readings.time)
        walking = moving(time, fingerprints, model.features) | (take.marks is not None)
        for first in np.flatnonzero(walking[1:] & walking[:-1] & (np.diff(time) < MAX_GAP_S)):
            yield _Pair(take.name, spans[first : first + 2])


def _agreements(model: Model, takes: dict[str, Recording], pairs: Sequence[_Pair]) -> Float:
    """The mean agreement [value] of each few successive pairs."""
    if len(pairs) < PAIRS_A_VALUE:
        return np.zeros(0)
    routers, rng = len(model.site.routers), np.random.default_rng(0)
    posteriors = np.empty((2, len(pairs), len(model.grid)), np.float32)
    for index, (name, spans) in enumerate(pairs):
        readings, half = takes[name].readings, rng.permutation(routers) % 2
        for side, (start, end) in enumerate(spans):
            own = readings[(readings.time >= start) & (readings.time <= end)]
            posteriors[side, index] = _posterior(model, own[(half[own.router] == side) | (routers == 1)])
    nats = max((_nats(posteriors**power) for power in TEMPERINGS), key=np.mean)
    return nats[: len(nats) // PAIRS_A_VALUE * PAIRS_A_VALUE].reshape(-1, PAIRS_A_VALUE).mean(1)


def _nats(weights: Float) -> Float:
    """The agreement [pair] of two halves' weights [2, pair, cell]."""
    posteriors = weights / weights.sum(2, keepdims=True)
    return np.log((posteriors[0] * posteriors[1] / posteriors.mean((0, 1))).sum(1), dtype=float)


def _posterior(model: Model, readings: Readings) -> Float:
    """[cell], of a lone fix."""
    fix, anywhere = locate_still(model, readings), np.full(len(model.grid), 1 / len(model.grid))
    return (1 - OUTLIER_CHANCE) * fix.posterior + OUTLIER_CHANCE * anywhere if fix else anywhere
