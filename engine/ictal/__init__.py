"""Score long, multichannel EEG recordings for seizures. `__all__` is all that is public."""

import lazy_loader

# The names in `__init__.pyi` are imported on first use, so that `ictal --help` answers at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
