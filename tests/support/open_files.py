"""Windows' refusal to replace a file that another program has open, on any system."""

import errno
import math
import os
from contextlib import contextmanager
from itertools import count

from ictal.io import locations


@contextmanager
def held_open(monkeypatch, file, attempts=math.inf):
    """The other program lets go after so many `attempts`."""
    replace, made = os.replace, count()

    def refusing(source, target):
        if target == file and next(made) < attempts:
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refusing)
        patch.setattr(locations, "_PAUSES_IN_USE", (0, 0, 0))
        yield
