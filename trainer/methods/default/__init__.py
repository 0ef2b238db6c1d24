"""The default method, `agml-plus`: a meta-learned channel model, calibrated to a survey and gated by an AGNN.

docs/theory.md states it in equations. The files, in the order in which they are best read:

    What the plan predicts   places, paths, radio_map
    The model of the CIR     delay_bins, queries, arrays, channel, likelihood, fusion, gating, hermitian
    The model of the power   level_maps, power, level_attention
    Pretraining              tasks, meta, pretraining
    Fitting to a survey      samples, smoother, calibration, array_calibration, offsets, learning
    Checking the survey      pose_review, poses, beamforming, validation, findings, floors
    The result               method, network
"""

from trainer.methods.default.method import KIND, OLDEST_BASE, OPTIONS, PRETRAINED, RANGES, adapt
from trainer.methods.default.pretraining import LOOKS, expected_error, pretrain

__all__ = ["KIND", "LOOKS", "OLDEST_BASE", "OPTIONS", "PRETRAINED", "RANGES", "adapt", "expected_error", "pretrain"]
