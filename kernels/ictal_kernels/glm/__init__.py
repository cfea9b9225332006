"""Ridge logistic regression on principal components, for a whole grid of settings at once.

scikit-learn is the reference. It is not used here because it fits each point of the grid from
scratch and only on the CPU; `benchmarks/classifier.py` measures the difference.
"""

from ictal_kernels.glm.grid import FoldFit, Spread, fit_grid, fit_weightings

__all__ = ["FoldFit", "Spread", "fit_grid", "fit_weightings"]
