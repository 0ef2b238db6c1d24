"""The default method, `agml-plus`: a meta-learned channel model, calibrated to a survey and gated by an AGNN.

docs/theory.md states it in equations. The files, in the order in which they are best read:

    What the plan predicts   places, paths, radio_map
    The model of the CIR     delay_bins, queries, arrays, channel, detail, likelihood, fusion, gating, hermitian
    The model of the power   level_maps, power, level_attention
    Its fitting              learning, pretraining/, calibration/, review/
    The result               method, network, surveyed
"""

from trainer.methods.default.calibration.memory import only_from
from trainer.methods.default.method import KIND, OLDEST_BASE, OPTIONS, PRETRAINED, RANGES, adapt
from trainer.methods.default.pretraining.base import LOOKS, expected_error, pretrain

__all__ = [
    "KIND",
    "LOOKS",
    "OLDEST_BASE",
    "OPTIONS",
    "PRETRAINED",
    "RANGES",
    "adapt",
    "expected_error",
    "only_from",
    "pretrain",
]
