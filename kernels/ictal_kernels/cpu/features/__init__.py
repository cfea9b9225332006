"""The window features, eight windows at a time."""

from ictal_kernels.cpu.features.preparation import patched_signal, window_samples
from ictal_kernels.cpu.features.span import span_features

__all__ = ["patched_signal", "span_features", "window_samples"]
