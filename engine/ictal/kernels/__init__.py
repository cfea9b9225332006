"""The kernels that the commands run, for your own arrays. No folder is needed.

A signal is ``(..., time)``, of any real type and memory layout. The result is of the same kind as
the input: NumPy, CuPy or PyTorch on the same device, lazy Dask, or xarray with named dimensions.
Times are in seconds and frequencies in Hz. The work is in single precision, once a signal's offset
has been taken off, and the result does not depend on the chunks or the number of workers.
"""

from ictal.kernels.fitting import kmeans, ridge_glm
from ictal.kernels.phase_amplitude import coupling
from ictal.kernels.spectra import band_powers, morlet
from ictal.kernels.window_features import feature_names, features

__all__ = ["band_powers", "coupling", "feature_names", "features", "kmeans", "morlet", "ridge_glm"]
