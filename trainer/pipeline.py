"""From files to files: pretrain, adapt, and fit, which is both. All input is checked before the long work begins."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.locate import Card
from edge.site import Site, Survey, open_survey, read_site, site_to_dict
from export import ExportError, export_model
from trainer.base import Base, read_base, write_base
from trainer.methods import DEFAULT_METHOD, METHODS, Recording, find_method
from trainer.options import parse_options
from trainer.outputs import check_output
from trainer.recordings import read_recordings, survey_record

log = logging.getLogger(__name__)

COSMETIC_KEYS = {"name", "zone"}  # The keys of a site file that no twin depends on.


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
    """Write a model, from a base and a survey."""
    check_output(out, base_path, survey_path)
    base = _reopen(base_path, settings)
    recordings = _recordings(base, open_survey(survey_path, base.site, device), survey_path, base_path)
    return _write_model(base if base.arrays else _pretrained(base, seed), recordings, out, seed)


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
    if base_path is None:
        base = _empty_base(site, method or DEFAULT_METHOD, survey.signal, settings)
    else:
        base = _on_site(_reopen(base_path, settings, method), site, base_path, site_path)
    recordings = _recordings(base, survey, survey_path, base_path)
    return _write_model(base if base.arrays else _pretrained(base, seed), recordings, out, seed)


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
    options = method.OPTIONS | getattr(method, "FORMER", {}) | base.options
    for key in getattr(method, "PRETRAINED", ()):
        if key in chosen and chosen[key] != options[key]:
            raise InputError(f"{path}: was pretrained with {key}={options[key]}; pretrain again to change it")
    if base.format < getattr(method, "OLDEST_BASE", 1):
        log.warning("%s: is from an older csiloc, so it is pretrained anew; `trainer pretrain` saves that time", path)
        base = _empty_base(base.site, base.method, base.features.signal, ())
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


def _write_model(base: Base, recordings: list[Recording], out: Path, seed: int) -> Card:
    torch.manual_seed(seed)
    fitted = find_method(base.method).adapt(base, recordings, seed)
    card = replace(fitted.card, survey=survey_record(recordings, len(base.site.routers), base.features))
    try:
        export_model(fitted.module, card, out)
    except ExportError as error:
        raise InputError(f"{out}: not written, as {error}; fit with the default options, or another --seed") from error
    labels = len(card.survey["xy"])
    error_m = f", cross-validated RMSE {card.validation['rmse']:.2f} m" if "rmse" in card.validation else ""
    log.info("wrote %s: %s, %d labelled of %d takes%s", out, base.method, labels, len(recordings), error_m)
    return card
