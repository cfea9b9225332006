"""Score long, multichannel EEG recordings for seizures. `__all__` is all that is public."""

import importlib
from typing import Any

from ictal.version import __version__

# Names are imported on first use, so that `import ictal` and `ictal --help` answer at once.
_HOMES = {
    "IctalError": "errors",
    "IctalWarning": "errors",
    "PartialFailure": "errors",
    "Recording": "io.recording",
    "open": "io.opening",
    "info": "io.opening",
    "ingest": "ingestion.copying",
    "Model": "scoring.model",
    "classify": "discharges.classification",
    "detect": "discharges.pipeline",
    "coupling": "substates.comodulograms",
    "bench": "diagnostics.throughput",
    "doctor": "diagnostics.checkup",
    "features": "scoring.feature_export",
    "report": "reporting.html",
    "review": "reporting.review.server",
    "score": "scoring.pipeline",
    "screen": "scoring.screening",
    "train": "scoring.training.graph",
    "validate": "scoring.validation.graph",
    "evaluate": "scoring.validation.evaluation",
    "export": "scoring.exporting",
    "SeizureClassifier": "scoring.training.estimator",
    "onset": "localisation.pipeline",
    "simulate": "simulation.writing",
    "states": "substates.pipeline",
}

__all__ = ["__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ictal' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ictal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
