"""Adaptation: from a base and a survey to the network and its card."""

import logging
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
from torch import nn

from edge.locate import Card
from edge.locate.tuning import Tuning
from trainer.base import Base
from trainer.methods import Fitted, Recording
from trainer.methods.default.array_calibration import ArrayCalibrator
from trainer.methods.default.calibration import MEMORY_S, Calibrator, calibrate_levels
from trainer.methods.default.delay_bins import WIDTHS
from trainer.methods.default.findings import findings
from trainer.methods.default.floors import floor_figures, floor_findings
from trainer.methods.default.fusion import Weights
from trainer.methods.default.gating import REFERENCES, Examples, adapt_gating
from trainer.methods.default.network import LevelNetwork, TapAttention, TapNetwork
from trainer.methods.default.pose_review import review_poses
from trainer.methods.default.pretraining import Learned, unpack
from trainer.methods.default.radio_map import RadioMap
from trainer.methods.default.samples import Samples, read_samples
from trainer.methods.default.surveyed import CSI_TUNING, LEVEL_TUNING, as_surveyed
from trainer.methods.default.validation import best_weights, figures, held_out, targets, wrong_labels
from trainer.networks.agnn import CachedAgnn

log = logging.getLogger(__name__)

KIND = "taps"
OLDEST_BASE = 2  # An older base is pretrained again, from the plan that it holds.
OPTIONS = {
    "twins": 8,  # Lived-in twins to meta-learn on.
    "steps": 400,  # Of meta-learning; with none, the channel model is plain physics and the AGNN has no say.
    "agnn": True,  # The rest switch one ingredient off.
    "graph": True,
    "meta": True,
    "phases": True,
    "taps": True,  # Without them there is only power: no phases and no delay profile.
    "unlabelled": True,
    "poses": True,
}
RANGES = {"twins": (1, 64), "steps": (0, 1_000_000)}  # What `--set` accepts.
PRETRAINED = ("twins", "steps", "agnn", "graph", "meta")  # The options that belong to the base.

MIN_LABELS = 3  # For any validation.
MAX_SUPPORT = 48  # Labels in the AGNN's step, each of which holds a score for every place.

# The rest were chosen on trial surveys, to give true ellipses and no false alarm of a reboot from a phone in a pocket.
MIN_SPREADS = {"csi": 1.1, "cir": 1.0, "rssi": 1.0}  # The factor on a lone fix's covariance. Labels may raise it.
# Antennas that were learned from more fingerprints are believed more. Between these two numbers of them, the weight
# of the CIR rises, and the odds fall that a lone fix gives to a router's offsets being wrong.
FINGERPRINTS = (20, 120)
TAP_WEIGHTS = (0.8, 1.1)
WRONG_OFFSET_ODDS = (2e-2, 3e-3)
POWER_WEIGHT = 0.7  # On the power's log-likelihood, beside CSI.
INSIDE_LOG_ODDS = 2.0  # The prior that a device which is heard is within the building.


@torch.no_grad()
def adapt(base: Base, recordings: list[Recording], seed: int) -> Fitted:
    site, signal, options = base.site, base.features.signal, base.options
    radio_map, learned = unpack(base)
    samples = read_samples(recordings, len(site.routers), base.features)
    if signal == "csi":
        calibrator: Calibrator = _calibrate_arrays(radio_map, samples, learned, options, seed)
    else:
        calibrator = calibrate_levels(radio_map, samples, signal, options["unlabelled"])

    weights, tuning = _defaults(calibrator)
    validation, wrong, labels = {"spread": MIN_SPREADS[signal]}, {}, None
    if len(calibrator.validation_rows) >= MIN_LABELS:
        labels = held_out(calibrator)
        if len(labels.rows) > MIN_LABELS and (wrong := wrong_labels(labels, radio_map.grid, calibrator.trusted)):
            calibrator.distrust(list(wrong))
            labels = held_out(calibrator)
        weights = best_weights(labels, weights)
        validation = figures(labels, weights, radio_map.grid, MIN_SPREADS[signal])
    floors = floor_figures(calibrator, labels, weights, seed)
    messages = [*findings(site, calibrator, wrong), *floor_findings(floors)]
    for message in messages:
        log.warning("%s", message)

    calibration = calibrator.calibration
    if isinstance(calibrator, ArrayCalibrator):
        calibration = replace(calibration, widths=tuple(width for width in WIDTHS if width <= site.bandwidth))
        network: nn.Module = _tap_network(calibrator, learned, calibration.widths, weights, options)
    else:
        network = LevelNetwork([each.attention() for each in calibrator.maps], weights.levels, len(radio_map.grid))
    validation = {"inside_odds": INSIDE_LOG_ODDS} | validation
    card = Card(site, base.method, base.features, radio_map.grid, {}, calibration.to_dict(), validation)
    results = {"weights": weights._asdict(), "tuning": asdict(tuning), "findings": messages, "floors": floors}
    usual = as_surveyed(network, card, samples.fingerprints) | {"memory_s": MEMORY_S[signal]}
    return Fitted(network, replace(card, validation=validation | usual | results))


def _calibrate_arrays(
    radio_map: RadioMap, samples: Samples, learned: Learned, options: dict[str, Any], seed: int
) -> ArrayCalibrator:
    calibrator = ArrayCalibrator(radio_map, samples, learned.likelihood, options, seed)
    calibrator.start()
    if calibrator.seeks_poses:
        review_poses(calibrator)
    calibrator.conclude()
    return calibrator


def _defaults(calibrator: Calibrator) -> tuple[Weights, Tuning]:
    """The weights before the labels have judged them, and the localizer's settings."""
    if not isinstance(calibrator, ArrayCalibrator):
        return Weights(), LEVEL_TUNING
    count = calibrator.array_counts().sum()
    taps, odds = (float(np.interp(count, FINGERPRINTS, each)) for each in (TAP_WEIGHTS, WRONG_OFFSET_ODDS))
    return Weights(taps, POWER_WEIGHT), replace(CSI_TUNING, rebooted=odds)


def _tap_network(
    calibrator: ArrayCalibrator, learned: Learned, widths: tuple[int, ...], weights: Weights, options: dict[str, Any]
) -> TapNetwork:
    """Make the keys, give the AGNN its references from all along the survey, and adapt it to the labels."""
    likelihood, radio_map, width = learned.likelihood, calibrator.radio_map, calibrator.calibration.width
    keys = {
        each: likelihood.keys(radio_map.links(each), calibrator.site_parameters, calibrator.cores, surveyed=False)
        for each in widths
    }
    prediction = keys[width].prediction(calibrator.maps[0].moments())

    def examples(rows: Any, of_cells: torch.Tensor) -> Examples:
        queries = calibrator.queries.at(rows)
        trust = queries.has_taps() * torch.tensor(calibrator.calibration.known)[:, None]
        target = nn.functional.pad(of_cells, (0, len(radio_map.places) - len(radio_map.grid)))
        return Examples.of(queries, keys[width].against(queries), prediction, trust, width, target)

    rows = np.linspace(0, len(calibrator.cell) - 1, REFERENCES).round().astype(int)
    references = examples(rows, torch.from_numpy(calibrator.posterior[rows])).references(slice(None))
    rows = calibrator.validation_rows[:MAX_SUPPORT]
    if len(rows) and options["steps"] and options["agnn"] and options["meta"]:
        adapt_gating(learned.gating, likelihood.fusion, examples(rows, targets(calibrator, rows)), references)
    gating = CachedAgnn(learned.gating, references)
    return TapNetwork(TapAttention(keys), prediction, likelihood.fusion, gating, radio_map, weights)
