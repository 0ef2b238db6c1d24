"""Adaptation: from a base, or a model, and a survey to the network and its card."""

import logging
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from edge.arrays import Bool, Int
from edge.locate import Card
from edge.locate.model.calibration import KNOWN, UNKNOWN, USELESS, Calibration
from edge.locate.model.records import Validation
from trainer.base import Base
from trainer.methods import Fitted, Recording
from trainer.methods.default.calibration.course import calibrate
from trainer.methods.default.calibration.em import spread
from trainer.methods.default.calibration.knowledge import Given, Knowledge
from trainer.methods.default.calibration.local import local_statistics
from trainer.methods.default.calibration.memory import from_arrays, to_arrays
from trainer.methods.default.calibration.offsets import FIRST_COHERENCE
from trainer.methods.default.calibration.samples import BREAK_S
from trainer.methods.default.model.delay_bins import WIDTHS
from trainer.methods.default.model.fusion import Weights, gated_weight
from trainer.methods.default.model.gating import REFERENCES, RUN, Examples, Graph, adapt_gating, gate
from trainer.methods.default.model.likelihood import Keys
from trainer.methods.default.model.network import LevelNetwork, TapAttention, TapNetwork
from trainer.methods.default.model.power import power_maps
from trainer.methods.default.pretraining.base import networks_of, unpack
from trainer.methods.default.review.findings import findings, label_findings
from trainer.methods.default.review.floors import floor_figures, floor_findings
from trainer.methods.default.review.validation import (
    best_weights,
    figures,
    held_out,
    targets,
    without_labels,
    wrong_labels,
)
from trainer.methods.default.surveyed import as_surveyed, memory_s, usual_settings
from trainer.methods.default.unsurveyed import from_plan
from trainer.networks.agnn import Agnn, CachedAgnn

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
    "detail": True,
}
RANGES = {"twins": (1, 64), "steps": (0, 1_000_000)}  # What `--set` accepts.
PRETRAINED = ("twins", "steps", "agnn", "graph", "meta")  # The options that belong to the base.

MIN_LABELS = 3  # For any validation.
MAX_SUPPORT = 48  # Samples in the AGNN's step, each of which holds a score for every place.
# Of a large survey, one block of samples in so many gives no local detail, and so shows how new fingerprints will fare.
BLOCK, SPARED = 25, 10

# The rest were chosen on trial surveys, to give true ellipses.
MIN_SPREADS = {"csi": 1.1, "cir": 1.0, "rssi": 1.0}  # The factor on a lone fix's covariance. Labels may raise it.
# No survey in the hand shows what a pocket does to the power. This share of the shadow's variance stands for that.
OTHER_CARRIAGE = 0.6
# The prior that a device which is heard is within the building. With CSI, the gates already lean that way.
INSIDE_LOG_ODDS = {"csi": 1.2, "cir": 2.0, "rssi": 2.0}


@torch.no_grad()
def adapt(base: Base, recordings: list[Recording], seed: int) -> Fitted:
    if not recordings:
        return from_plan(base, seed)
    signal, (plan, learned) = base.features.signal, unpack(base, seed)
    given = Given(plan, learned.likelihood, signal, OPTIONS | base.options, seed)
    memory, changes = calibrate(given, base.features, recordings, from_arrays(base.arrays, given))
    for change in changes:
        log.info("%s", change.text)

    known, (weights, tuning) = memory.known, usual_settings(memory.known)
    validation, messages, labels = Validation(spread=MIN_SPREADS[signal]), [], None
    if len(known.validation_rows()) >= MIN_LABELS:
        labels, judged = held_out(known), known.samples.labelled & ~known.samples.outdated
        if len(labels.rows) > MIN_LABELS and (wrong := wrong_labels(labels, plan.grid, judged)):
            messages, known = list(label_findings(known, wrong)), without_labels(known, list(wrong))
            labels = held_out(known)
        weights = best_weights(labels, weights)
        validation = figures(labels, weights, plan.grid, MIN_SPREADS[signal])
    floors = floor_figures(known, labels, weights, seed)
    messages += [*findings(known), *floor_findings(floors)]
    for message in messages:
        log.warning("%s", message)

    calibration, typical = _calibration(known), _typical(known)
    if signal == "csi":
        network: nn.Module = _tap_network(known, learned.gating, calibration, weights, typical)
    else:
        network = LevelNetwork([each.attention() for each in known.maps], weights.levels, len(plan.grid))
    found = tuple(change.to_json() for change in changes)
    card = Card(
        base.site,
        base.method,
        base.features,
        plan.grid,
        calibration,
        tuning,
        memory_s(known),
        INSIDE_LOG_ODDS[signal],
        places=len(plan.places) if signal == "csi" else 0,
        power=power_maps(known.maps[0], len(plan.grid)) if signal != "cir" else None,
        validation=replace(validation, findings=tuple(messages), changes=found, floors=floors),
    )
    usual = as_surveyed(network, card, known.samples[typical].rotated(known.boot.conj()))
    arrays = networks_of(base.arrays) | to_arrays(memory._replace(known=known))
    return Fitted(network, replace(card, usual=usual), arrays)


def _calibration(known: Knowledge) -> Calibration:
    """For the newest boot. A router that missed the survey keeps its planned antennas, whose offsets the hub learns."""
    if known.given.signal != "csi":
        return known.calibration
    absent = known.radio_map.posed & ~known.samples.heard.any(0) & known.seeks_phases
    phases = tuple(np.select([known.coherent, absent], [KNOWN, UNKNOWN], USELESS).tolist())
    widths = tuple(width for width in WIDTHS if width <= known.radio_map.site.bandwidth)
    return Calibration(known.calibration.width, known.calibration.gains * known.boot, phases, widths)


def _typical(known: Knowledge) -> Bool:
    """The samples [sample] that stand for the site as it is now."""
    samples = known.samples
    lacking = (samples.taps.any((2, 3)) != samples.heard).sum(1) * (known.given.signal == "csi") + samples.outdated
    current = lacking == lacking.min()
    if not samples.everyday[current].any():
        return current
    spared = current & (np.arange(len(samples)) // BLOCK % SPARED == 0)
    return spared if spared.sum() >= BLOCK else current


def _tap_network(known: Knowledge, agnn: Agnn, calibration: Calibration, weights: Weights, typical: Bool) -> TapNetwork:
    """Make the keys, give the AGNN its references from all along the survey, and adapt it."""
    likelihood, radio_map, options, width = (
        known.given.likelihood,
        known.radio_map,
        known.given.options,
        calibration.width,
    )
    absent = torch.tensor(np.array(calibration.phases) == UNKNOWN)[:, None]
    cores = known.cores._replace(coherence=known.coherence.masked_fill(absent, FIRST_COHERENCE))
    detailed = ~typical if 2 * typical.sum() < len(typical) and known.samples.everyday.any() else np.ones_like(typical)
    keys = {each: Keys.of(local_statistics(known, each, detailed), cores) for each in calibration.widths}
    power = known.maps[0]
    carriage = OTHER_CARRIAGE * power.shadow_variance * (not known.samples.everyday.any())
    prediction = keys[width].prediction(replace(power, unexplained=power.unexplained + carriage).moments())

    def examples(rows: Int, of_cells: torch.Tensor) -> Examples:
        queries = known.queries.at(rows)
        trust = queries.has_taps() * torch.tensor(calibration.known)[:, None]
        target = nn.functional.pad(of_cells, (0, len(radio_map.places) - len(radio_map.grid)))
        return Examples.of(queries, keys[width].against(queries), prediction, trust, width, target)

    def located(rows: Int) -> Examples:
        posterior = spread(known.samples[rows], np.ones(len(rows)), len(radio_map.grid)).toarray()
        return examples(rows, torch.tensor(posterior).float())

    # After everyday use the references and the inner step are of that, since it is what the hub will hear.
    used = typical & known.samples.everyday
    current = np.flatnonzero(used if used.sum() >= REFERENCES else typical)
    starts = np.linspace(0, max(len(current) - RUN, 0), REFERENCES // RUN).round().astype(int)
    rows = current[(starts[:, None] + np.arange(RUN)).ravel() % len(current)]
    follows = (np.diff(rows, prepend=-2) == 1) & (known.samples.gap_s[rows] < BREAK_S)
    around = located(rows)
    references = Graph.of(around.references(slice(None)), torch.from_numpy(follows))
    if options["steps"] and options["agnn"] and options["meta"]:
        labels, others = known.validation_rows()[:MAX_SUPPORT], np.setdiff1d(np.flatnonzero(used), rows)
        if len(others) >= MAX_SUPPORT:
            adapt_gating(agnn, likelihood.fusion, located(others[:: len(others) // MAX_SUPPORT]), references)
        elif len(labels):
            adapt_gating(agnn, likelihood.fusion, examples(labels, targets(known, labels)), references)
    gating = CachedAgnn(agnn, *references)
    # The labels chose the CIR's weight without the gates. So those only share it out among routers and windows.
    weights = weights._replace(taps=weights.taps / float(gated_weight(gate(gating, around.nodes)).mean()))
    return TapNetwork(TapAttention(keys), prediction, likelihood.fusion, gating, radio_map, weights)
