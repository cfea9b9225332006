"""The window features of Fumeaux et al. 2020, Epilepsia 61(9): 32 a channel and 15 a pair."""

from ictal_kernels.features.mains import find_mains
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PAIR_FEATURES
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.features.preparation import patched_signal, window_samples
from ictal_kernels.features.span import span_features

__all__ = [
    "CHANNEL_FEATURES",
    "PAIR_FEATURES",
    "FeaturePlan",
    "find_mains",
    "patched_signal",
    "span_features",
    "window_samples",
]
