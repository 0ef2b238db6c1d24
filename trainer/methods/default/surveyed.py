"""What a model tells the localizer of itself: its tuning, and how its own survey fares."""

from dataclasses import replace

import numpy as np
import torch
from torch import nn

from edge.arrays import Float
from edge.csi.fingerprints import Fingerprints
from edge.locate import Card
from edge.locate.model.records import Usual
from edge.locate.model.tuning import Tuning
from edge.locate.monitor.phases import FEW_ROUTERS
from edge.locate.score.evidence import posterior_of, read_scan
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.calibration.samples import MEMORY_S
from trainer.methods.default.model.fusion import Weights

MAX_USUAL = 200  # Samples that show how the network fares as surveyed. Only their mean and deviation are kept.
_WINDOWS_AT_ONCE = 4  # This keeps the work in the processor's cache.

# A walk's running means fit the maps far better than a later day's will.
RSSI_TUNING = Tuning(stay_windows=2.0, drifted_evidence=2.0)
# With CSI the maps already allow for a pocket, so a track needs less of a margin against seeming outside.
CSI_TUNING = Tuning(
    reboot_weight=0.45,
    shared_error=0.1,
    track_weight=0.7,
    stay_windows=2.0,
    outside_nats=-0.5,
    drifted_misfit=0.33,
    drifted_evidence=1.5,
)

# These were chosen on trial surveys, to give true ellipses and no false alarm of a reboot from a phone in a pocket.
# Antennas that were learned from more fingerprints are believed more. Between these two numbers of them, the weight
# of the CIR rises, and the odds fall that a lone fix gives to a router's offsets being wrong.
FINGERPRINTS = (20, 120)
TAP_WEIGHTS = (0.8, 1.1)
WRONG_OFFSET_ODDS = (2e-2, 3e-3)
POWER_WEIGHT = 0.7  # On the power's log-likelihood, beside CSI.
# Where the paths are less coherent than in a usual furnished site, as among concrete walls, the power takes over from
# the CIR. Its errors last longer, so a track's windows then say less.
USUAL_COHERENCE = 0.72
TIDY_DB = (2.5, 3.2)  # The scatter about the map of power in a tidy site, and the least in a furnished one.
TIDY_FORGETTING = 1 / 3  # By this share a tidy site's errors fade sooner.


def usual_settings(known: Knowledge) -> tuple[Weights, Tuning]:
    """The weights before the labels have judged them, and the localizer's settings."""
    if known.given.signal != "csi":
        return Weights(), RSSI_TUNING if known.given.signal == "rssi" else Tuning()
    count = known.array_counts().sum()
    taps, odds = (float(np.interp(count, FINGERPRINTS, each)) for each in (TAP_WEIGHTS, WRONG_OFFSET_ODDS))
    share = min(known.parameters.coherent_share() / USUAL_COHERENCE, 1)
    trust = float(np.interp(_tidiness(known), (0, 1), (1, 1 / CSI_TUNING.track_weight)))
    track_weight = CSI_TUNING.track_weight * trust * share
    reboot_weight = CSI_TUNING.reboot_weight * trust * min(FEW_ROUTERS / len(known.coherent), 1)
    tuning = replace(CSI_TUNING, rebooted=odds, reboot_weight=reboot_weight, track_weight=track_weight)
    return Weights(taps * share**2, POWER_WEIGHT / share), tuning


def memory_s(known: Knowledge) -> float:
    """How long a walking device's errors stay correlated."""
    signal = known.given.signal
    return MEMORY_S[signal] * (1 - TIDY_FORGETTING * _tidiness(known) if signal == "csi" else 1)


def _tidiness(known: Knowledge) -> float:
    """From 0 to 1. Without furniture or a body a track's errors are mostly noise, so windows say more."""
    power = known.maps[0]
    return float(np.interp((power.noise + power.shadow_variance) ** 0.5, TIDY_DB, (1, 0)))


def as_surveyed(network: nn.Module, card: Card, fingerprints: Fingerprints) -> Usual:
    """How the survey's own fingerprints fare, for the localizer to compare live ones with."""
    fingerprints = fingerprints[:: -(-len(fingerprints) // MAX_USUAL)]
    inputs = [torch.tensor(each).split(_WINDOWS_AT_ONCE) for each in card.inputs(fingerprints).values()]
    batches = [network(*batch) for batch in zip(*inputs, strict=True)]
    scan = read_scan(card, [torch.cat(each).numpy() for each in zip(*batches, strict=True)])
    covariance = card.grid.moments(posterior_of(scan.scores))[1]
    evidence, misfit = scan.log_marginal() / fingerprints.heard.sum(1), scan.misfit()
    variance = float(np.median(np.trace(covariance, axis1=1, axis2=2)) / 2)
    of_routers = () if misfit is None else _usual_misfit(misfit)
    return Usual(variance, (float(evidence.mean()), float(evidence.std())), of_routers)


def _usual_misfit(misfit: Float) -> tuple[float, ...]:
    """Each router's mean over the windows in which it had taps; or that of all, since a few windows may flatter it."""
    sums, counts = misfit.sum(0), np.count_nonzero(misfit, axis=0)
    return tuple(np.maximum(sums / counts.clip(1), sums.sum() / max(counts.sum(), 1)).tolist())
