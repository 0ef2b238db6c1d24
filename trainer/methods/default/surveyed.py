"""What a model tells the localizer of itself: its tuning, and how its own survey fares."""

import numpy as np
import torch
from torch import nn

from edge.arrays import Float
from edge.csi.fingerprints import Fingerprints
from edge.locate import Card
from edge.locate.model.records import Usual
from edge.locate.model.tuning import Tuning
from edge.locate.score.evidence import posterior_of, read_scan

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
    outside_nats=-1.5,
    drifted_misfit=0.33,
    drifted_evidence=1.5,
)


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
