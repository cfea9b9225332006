"""The window features on a CUDA GPU. Each file mirrors its namesake in `ictal_kernels.features`."""

from ictal_kernels.cuda.features.preparation import patched_signal, window_samples
from ictal_kernels.cuda.features.span import span_features

__all__ = ["patched_signal", "span_features", "window_samples"]
