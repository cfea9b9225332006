"""A GPU for counting what whole commands cost, on as much signal as the CPU gets through.

    with counted_gpu() as machine, machine.counting() as cost:
        ictal.score(..., device="cuda")

The product's GPU code runs as it is, but the fused CPU loops give the fused kernels' results.
"""

from contextlib import contextmanager
from unittest import mock

from ictal_kernels.backends import Backend
from support.gpu.stand_in import emulated_gpus, only_counted

#: They read their own results as they go, so the emulator runs them.
_ITERATIVE = ("kmeans", "glm")


@contextmanager
def counted_gpu(**options):
    look_up = Backend.kernel

    def kernel(backend, definition):
        fused = look_up(backend, definition)
        family = definition.__module__.split(".")[1]
        if backend.name != "cupy" or fused is definition or family in _ITERATIVE:
            return fused
        return only_counted(fused, look_up(Backend(), definition))

    with (
        emulated_gpus(find_races=False, **options) as machine,
        mock.patch.object(Backend, "kernel", kernel),
        mock.patch("ictal.execution.devices.ensure_checked"),
        mock.patch("ictal.kernels.arrays.ensure_checked"),
    ):
        yield machine
