"""From files to files: pretrain; adapt; fit, which is both; and renew, which fits a candidate and judges it.

All input is checked before the long work begins.
"""

import logging
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch

from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.locate import Card, load_model
from edge.locate.model.records import SurveyRecord
from edge.site import Site, Survey, open_survey, read_site, site_to_dict
from export import ExportError, export_model
from trainer.base import Base, base_to_bytes, read_base, write_base
from trainer.evaluation.comparison import Comparison, compare
from trainer.evaluation.unseen import KEPT_BACK, unseen, without
from trainer.methods import DEFAULT_METHOD, METHODS, Recording, find_method
from trainer.options import parse_options
from trainer.outputs import check_output
from trainer.recordings import read_recordings, survey_record

log = logging.getLogger(__name__)

COSMETIC_KEYS = {"name", "zone"}  # The keys of a site file that no twin depends on.


@dataclass(frozen=True)
class Order:
    """What `fit` and `renew` are asked for."""

    site: Path
    survey: Path | None  # Only `fit` can do without, for RSSI.
    out: Path
    method: str | None = None  # By default the base's, or else the default one.
    base: Path | None = None
    settings: Sequence[str] = ()  # `KEY=VALUE` words.
    seed: int = 0
    device: int | None = None


class Renewal(NamedTuple):
    card: Card  # The candidate's.
    from_model: bool  # It was adapted from the model in use.
    comparison: Comparison | None  # None if no model was in use.


def pretrain(
    site_path: Path,
    out: Path,
    method: str = DEFAULT_METHOD,
    signal: str = "csi",
    settings: Sequence[str] = (),
    seed: int = 0,
) -> None:
    """Write a base. `settings` are `KEY=VALUE` words."""
    check_output(out, site_path)
    write_base(_pretrained(_empty_base(read_site(site_path), method, signal, settings), seed), out)
    log.info("wrote %s", out)


def adapt(
    base_path: Path,
    survey_path: Path,
    out: Path,
    settings: Sequence[str] = (),
    seed: int = 0,
    device: int | None = None,
) -> Card:
    """Write a model, from a survey and a base or an earlier model. That model's own takes need not be there."""
    check_output(out, base_path, survey_path)
    base = _reopen(base_path, settings)
    recordings = _recordings(base, open_survey(survey_path, base.site, device), survey_path, base_path)
    return _write_model(base, recordings, out, seed, _record_of(base, base_path))


def fit(order: Order) -> Card:
    """Write a model, from a plan and a survey."""
    if order.survey is None:
        return _fit_to_plan(order)
    site, survey = _opened(order, order.survey)
    base = _base_for(order, site, survey.signal)
    recordings = _recordings(base, survey, order.survey, order.base)
    return _write_model(_only_from(base, recordings), recordings, order.out, order.seed)


def renew(order: Order, model_path: Path) -> Renewal:
    """Write a candidate to replace a model, which may be missing or unusable, and compare the two."""
    assert order.survey
    (site, survey), current, own = _opened(order, order.survey, model_path), None, None
    with suppress(InputError):
        current = load_model(model_path)
        if current.features.signal == survey.signal:
            own = _base_for(replace(order, method=order.method or DEFAULT_METHOD, base=model_path), site, survey.signal)
    base = own if own and own.arrays else _base_for(order, site, survey.signal)
    recordings = _recordings(base, survey, order.survey, order.base)
    kept_back = unseen(recordings, current.card.survey.get("digests", []), KEPT_BACK) if current else {}
    card = _write_model(_only_from(base, recordings), without(recordings, kept_back), order.out, order.seed)
    if current is None:
        return Renewal(card, False, None)
    comparison = compare(current, load_model(order.out), survey, order.survey, recordings, kept_back)
    return Renewal(card, base is own, comparison)


def _fit_to_plan(order: Order) -> Card:
    check_output(order.out, order.site, order.base)
    base = _base_for(order, read_site(order.site), "rssi")
    if base.method != DEFAULT_METHOD:
        raise InputError(f"{base.method} learns only from a survey; name one, or use --method {DEFAULT_METHOD}")
    if base.features.signal != "rssi":
        raise InputError(f"{order.base}: was pretrained for {base.features.signal}, which needs a survey; name one")
    if not any(router.position for router in base.site.routers):
        raise InputError(f"{order.site}: gives no router's position; add them, or name a survey")
    log.info("no survey is named, so the model is for RSSI, and from the plan alone")
    return _write_model(_only_from(base, []), [], order.out, order.seed)


def _opened(order: Order, survey: Path, *other_inputs: Path) -> tuple[Site, Survey]:
    check_output(order.out, order.site, survey, order.base, *other_inputs)
    site = read_site(order.site)
    return site, open_survey(survey, site, order.device)


def _base_for(order: Order, site: Site, signal: str) -> Base:
    if order.base is None:
        return _empty_base(site, order.method or DEFAULT_METHOD, signal, order.settings)
    return _on_site(_reopen(order.base, order.settings, order.method), site, order.base, order.site)


def _only_from(base: Base, recordings: Sequence[Recording]) -> Base:
    """A model's base without what it learned from takes that have since been removed."""
    return replace(base, arrays=find_method(base.method).only_from(base.arrays, recordings))


def _record_of(base: Base, path: Path) -> SurveyRecord:
    """The record of a model's survey, if the model still knows what that taught."""
    remembers = _only_from(base, []).arrays.keys() != base.arrays.keys()
    return load_model(path).card.survey if remembers else {}


def _empty_base(site: Site, method_name: str, signal: str, settings: Sequence[str]) -> Base:
    method = find_method(method_name)
    if len(site.floors) > 1 and method_name != DEFAULT_METHOD:
        raise InputError(f"site {site.name}: has several floors, which {method_name} cannot tell apart; omit --method")
    options = method.OPTIONS | parse_options(method_name, settings)
    feature_options: dict[str, Any] = {key: options[key] for key in ("paths", "clean") if key in options}
    feature_options["looks"] = method.LOOKS if signal == "csi" else 1
    return Base(site, method_name, FeatureSettings(signal, site.bandwidth, method.KIND, **feature_options), options, {})


def _pretrained(base: Base, seed: int) -> Base:
    torch.manual_seed(seed)
    return replace(base, arrays=find_method(base.method).pretrain(base.site, base.features, base.options, seed))


def _reopen(path: Path, settings: Sequence[str], method_name: str | None = None) -> Base:
    """A base from its file, with the options that may still be changed. One that is too old loses its arrays."""
    base = read_base(path)
    if base.method not in METHODS:
        raise InputError(f"{path}: is of the unknown method {base.method}; upgrade csiloc, or pretrain again")
    if method_name not in (None, base.method):
        raise InputError(f"{path}: was pretrained for {base.method}; leave out --method, or pretrain for {method_name}")
    method, chosen = find_method(base.method), parse_options(base.method, settings)
    options = method.OPTIONS | (method.FORMER if base.format else {}) | base.options
    for key in method.PRETRAINED if base.format else ():
        if key in chosen and chosen[key] != options[key]:
            raise InputError(f"{path}: was pretrained with {key}={options[key]}; pretrain again to change it")
    if base.format < method.OLDEST_BASE:
        log.warning("%s: is from an older csiloc, so its plan is pretrained anew", path)
        base = _empty_base(base.site, base.method, base.features.signal, settings)
    return replace(base, options=options | chosen)


def _on_site(base: Base, site: Site, base_path: Path, site_path: Path) -> Base:
    """The base with the site's present name and zones. Nothing else of the plan may have changed."""
    before, now = site_to_dict(base.site), site_to_dict(site)
    if changed := [key for key in before | now if key not in COSMETIC_KEYS and before.get(key) != now.get(key)]:
        raise InputError(
            f"{base_path}: was pretrained on another plan, which differs from {site_path} in: {', '.join(changed)}; "
            "pretrain again, or leave out --base"
        )
    return replace(base, site=site)


def _recordings(base: Base, survey: Survey, path: Path, base_path: Path | None) -> list[Recording]:
    if survey.signal != base.features.signal:
        raise InputError(
            f"{base_path}: was pretrained for {base.features.signal}, but {path} holds {survey.signal}; "
            f"pretrain again with --signal {survey.signal}"
        )
    recordings = read_recordings(survey, path, base.features)
    if find_method(base.method).NEEDS_LABELS and all(take.xy is None for take in recordings):
        raise InputError(
            f"{path}: has no labelled take, and {base.method} learns from labels alone; "
            f"list some takes in points.csv, or use --method {DEFAULT_METHOD}"
        )
    return recordings


def _write_model(
    base: Base, recordings: list[Recording], out: Path, seed: int, earlier: SurveyRecord | None = None
) -> Card:
    """`earlier` is the record of the takes that the base has learned from."""
    base = base if base.arrays else _pretrained(base, seed)
    torch.manual_seed(seed)
    fitted = find_method(base.method).adapt(base, recordings, seed)
    card = replace(fitted.card, survey=survey_record(recordings, len(base.site.routers), base.features, earlier or {}))
    carried = replace(base, arrays=base.arrays if fitted.arrays is None else fitted.arrays)
    try:
        export_model(fitted.module, card, out, base_to_bytes(carried, zipfile.ZIP_DEFLATED))
    except ExportError as error:
        raise InputError(f"{out}: not written, as {error}; fit with the default options, or another --seed") from error
    labels = sum(take.xy is not None for take in recordings)
    error_m = "" if card.validation.rmse is None else f", cross-validated RMSE {card.validation.rmse:.2f} m"
    log.info("wrote %s: %s, %d labelled of %d takes%s", out, base.method, labels, len(recordings), error_m)
    return card
