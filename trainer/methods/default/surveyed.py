"""What a model tells the localizer of itself: its tuning, and how its own survey fares."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import nn

from edge.arrays import Float
from edge.csi.fingerprints import Fingerprints
from edge.locate import Card
from edge.locate.tuning import Tuning

MAX_USUAL = 200  # Samples that show how the network fares as surveyed. Only their mean and deviation are kept.
_WINDOWS_AT_ONCE = 16  # This keeps the work in the processor's cache.

LEVEL_TUNING = Tuning(stays_s=600.0)
CSI_TUNING = replace(
    LEVEL_TUNING,
    faint_coupling=0.05,
    clear_coupling=0.3,
    agreeing=0.36,
    stale_cusum=7.0,
    suspect_odds=-1.0,
    shared_error=0.1,
    track_weight=0.7,
    jumps_hz=1e-3,
    drifted_misfit=0.33,
    drifted_evidence=1.5,
)


def as_surveyed(network: nn.Module, card: Card, fingerprints: Fingerprints) -> dict[str, Any]:
    """How the survey's own fingerprints fare, for the localizer to compare live ones with."""
    fingerprints = fingerprints[:: -(-len(fingerprints) // MAX_USUAL)]
    inputs = [torch.tensor(each).split(_WINDOWS_AT_ONCE) for each in card.inputs(fingerprints).values()]
    batches = [network(*batch) for batch in zip(*inputs, strict=True)]
    outputs = dict(zip(card.outputs, map(torch.cat, zip(*batches, strict=True)), strict=True))
    covariance = card.grid.moments(outputs["scores"].softmax(1).numpy())[1]
    evidence = (outputs["scores"].logsumexp(1).numpy() - np.log(len(card.grid))) / fingerprints.heard.sum(1)
    return {
        "variance": float(np.median(np.trace(covariance, axis1=1, axis2=2)) / 2),
        "evidence": [float(evidence.mean()), float(evidence.std())],
        **({"misfit": _usual_misfit(outputs["misfit"].numpy())} if "misfit" in outputs else {}),
    }


def _usual_misfit(misfit: Float) -> list[float]:
    """Each router's mean over the windows in which it had taps; or that of all, since a few windows may flatter it."""
    sums, counts = misfit.sum(0), np.count_nonzero(misfit, axis=0)
    return np.maximum(sums / counts.clip(1), sums.sum() / max(counts.sum(), 1)).tolist()
