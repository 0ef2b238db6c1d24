"""The default method, `agml-plus`: a meta-learned channel model, calibrated to a survey and gated by an AGNN.

docs/theory.md states it in equations. This module is a `Method`. Its parts are best read in this order:

    model/         The paths that the plan predicts, the likelihood of the CIR and of the power, and the network
    pretraining/   What is learned from the plan
    calibration/   What is learned from a survey
    review/        What the labels say of the result
    method         The three together, from a base and a survey to a model
"""

from typing import Any

from trainer.methods.default.calibration.memory import only_from
from trainer.methods.default.method import KIND, OLDEST_BASE, OPTIONS, PRETRAINED, RANGES, adapt
from trainer.methods.default.pretraining.base import LOOKS, expected_error, pretrain

NEEDS_LABELS, APPENDIX = False, None
FORMER: dict[str, Any] = {}

__all__ = [
    "APPENDIX",
    "FORMER",
    "KIND",
    "LOOKS",
    "NEEDS_LABELS",
    "OLDEST_BASE",
    "OPTIONS",
    "PRETRAINED",
    "RANGES",
    "adapt",
    "expected_error",
    "only_from",
    "pretrain",
]
