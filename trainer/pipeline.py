"""From files to files: pretrain; adapt; fit, which is both; and renew, which fits a candidate and judges it.

All input is checked before the long work begins.
"""

import logging
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch

from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.locate import Card, load_model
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


def fit(
    site_path: Path,
    survey_path: Path,
    out: Path,
    method: str | None = None,
    base_path: Path | None = None,
    settings: Sequence[str] = (),
    seed: int = 0,
    device: int | None = None,
) -> Card:
    """Write a model, from a plan and a survey. The method is by default the base's, or else the default one."""
    check_output(out, site_path, survey_path, base_path)
    site = read_site(site_path)
    survey = open_survey(survey_path, site, device)
    base = _base_for(site, site_path, survey.signal, method, base_path, settings)
    recordings = _recordings(base, survey, survey_path, base_path)
    return _write_model(_only_from(base, recordings), recordings, out, seed)


def renew(
    site_path: Path,
    survey_path: Path,
    model_path: Path,
    out: Path,
    method: str | None = None,
    base_path: Path | None = None,
    settings: Sequence[str] = (),
    seed: int = 0,
    device: int | None = None,
) -> Renewal:
    """Write a candidate to replace a model, which may be missing or unusable, and compare the two."""
    check_output(out, site_path, survey_path, model_path, base_path)
    site = read_site(site_path)
    survey, current, base = open_survey(survey_path, site, device), None, None
    with suppress(InputError):
        current = load_model(model_path)
        if current.features.signal == survey.signal:
            base = _base_for(site, site_path, survey.signal, method or DEFAULT_METHOD, model_path, settings)
    from_model = bool(base and base.arrays)
    if not (base and from_model):
        base = _base_for(site, site_path, survey.signal, method, base_path, settings)
    recordings = _recordings(base, survey, survey_path, base_path)
    kept_back = unseen(recordings, current.card.survey.get("digests", []), KEPT_BACK) if current else {}
    card = _write_model(_only_from(base, recordings), without(recordings, kept_back), out, seed)
    comparison = compare(current, load_model(out), survey, survey_path, recordings, kept_back) if current else None
    return Renewal(card, from_model, comparison)


def _base_for(
    site: Site, site_path: Path, signal: str, method: str | None, base_path: Path | None, settings: Sequence[str]
) -> Base:
    if base_path is None:
        return _empty_base(site, method or DEFAULT_METHOD, signal, settings)
    return _on_site(_reopen(base_path, settings, method), site, base_path, site_path)


def _only_from(base: Base, recordings: Sequence[Recording]) -> Base:
    """A model's base without what it learned from takes that have since been removed."""
    forget = getattr(find_method(base.method), "only_from", None)
    return replace(base, arrays=forget(base.arrays, recordings)) if forget else base


def _record_of(base: Base, path: Path) -> dict[str, Any]:
    """The record of a model's survey, if the model still knows what that taught."""
    remembers = _only_from(base, []).arrays.keys() != base.arrays.keys()
    return load_model(path).card.survey if remembers else {}


def _empty_base(site: Site, method_name: str, signal: str, settings: Sequence[str]) -> Base:
    method = find_method(method_name)
    if len(site.floors) > 1 and method_name != DEFAULT_METHOD:
        raise InputError(f"site {site.name}: has several floors, which {method_name} cannot tell apart; omit --method")
    options = method.OPTIONS | parse_options(method_name, settings)
    feature_options: dict[str, Any] = {key: options[key] for key in ("paths", "clean") if key in options}
    feature_options["looks"] = getattr(method, "LOOKS", 1) if signal == "csi" else 1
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
    options = method.OPTIONS | (getattr(method, "FORMER", {}) if base.format else {}) | base.options
    for key in getattr(method, "PRETRAINED", ()) if base.format else ():
        if key in chosen and chosen[key] != options[key]:
            raise InputError(f"{path}: was pretrained with {key}={options[key]}; pretrain again to change it")
    if base.format < getattr(method, "OLDEST_BASE", 1):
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
    if getattr(find_method(base.method), "NEEDS_LABELS", False) and all(take.xy is None for take in recordings):
        raise InputError(
            f"{path}: has no labelled take, and {base.method} learns from labels alone; "
            f"list some takes in points.csv, or use --method {DEFAULT_METHOD}"
        )
    return recordings


def _write_model(
    base: Base, recordings: list[Recording], out: Path, seed: int, earlier: dict[str, Any] | None = None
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
    error_m = f", cross-validated RMSE {card.validation['rmse']:.2f} m" if "rmse" in card.validation else ""
    log.info("wrote %s: %s, %d labelled of %d takes%s", out, base.method, labels, len(recordings), error_m)
    return card
