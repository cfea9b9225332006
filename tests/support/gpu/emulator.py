"""Run CUDA C on the CPU: g++ compiles it with cuda_on_cpu.h and the sanitizers into a process."""

import atexit
import re
import shutil
import struct
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("cuda_on_cpu.h")
FLAGS = [
    *("-std=c++20", "-O1", "-g1", "-fno-strict-aliasing", "-U_FORTIFY_SOURCE"),
    *("-Wall", "-Wno-unknown-pragmas", "-Wno-unused-function", "-Wno-unused-variable"),
    # A stray double runs at a 32nd of the speed on most GPUs.
    *("-Werror=double-promotion", "-Werror=return-type", "-Werror=shadow"),
    "-fsanitize=address,signed-integer-overflow,integer-divide-by-zero,float-cast-overflow",
    "-fno-sanitize-recover=all",
]


class KernelFault(Exception):
    """A bad access, a race, a barrier that not all threads reached, or a wrong argument."""


class Emulator:
    """The kernels of one source text."""

    def __init__(self, source):
        self.kernels = re.findall(r"^KERNEL (\w+)\(", source, re.M)
        self._folder = Path(tempfile.mkdtemp(prefix="ictal-cuda-"))
        self._process, self._lock = None, threading.Lock()
        atexit.register(self.close)
        binders = ", ".join(f"emulator::bind<{name}>" for name in self.kernels)
        (self._folder / "kernels.cpp").write_text(
            f'#include "{HEADER}"\n#line 1 "kernels.cu"\n{_with_static_shared_memory(source)}\n'
            f"int main() {{ void (*binders[])() = {{{binders}}}; emulator::serve(binders); }}\n"
        )
        command = ["g++", *FLAGS, "kernels.cpp", "-o", "kernels"]
        built = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        assert built.returncode == 0, built.stderr

    def launch(self, kernel, blocks, threads, arguments, shared=0, twice=True, without_barrier=0):
        """Arguments are NumPy scalars, and C-order arrays, which are updated in place."""
        header = (self.kernels.index(kernel), blocks, threads, shared, len(arguments), twice)
        with self._lock:
            process = self._running()
            process.stdin.write(struct.pack("7q", *header, without_barrier))
            for value in arguments:
                code = f"{'*' if isinstance(value, np.ndarray) else '='}{value.dtype.str[1:]}"
                process.stdin.write(struct.pack("8sq", code.encode(), value.nbytes))
                process.stdin.write(value.tobytes())
            process.stdin.flush()
            for value in arguments:
                if not (changed := process.stdout.read(1)):
                    self._stop()
                    raise KernelFault(f"{kernel}: {(self._folder / 'errors').read_text()[:2000]}")
                if changed[0]:
                    reply = process.stdout.read(value.nbytes)
                    value[...] = np.frombuffer(reply, value.dtype).reshape(value.shape)

    def close(self):
        self._stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _running(self):
        if self._process is None:
            with (self._folder / "errors").open("w") as errors:
                self._process = subprocess.Popen(
                    [self._folder / "kernels"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    env={
                        # Fibres have stacks of their own, which the sanitizer cannot follow.
                        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0:"
                        "quarantine_size_mb=1:malloc_context_size=0"
                    },
                )
        return self._process

    def _stop(self):
        if self._process is not None:
            self._process.communicate()
            self._process = None


@cache
def emulator_for(source):
    return Emulator(source)


def _with_static_shared_memory(source):
    """The one rewrite, since no macro can tell `__shared__` from `extern __shared__`."""
    return re.sub(
        r"^( +)__shared__ ([\w ]+?) (\w+)((?:\[[^]]+\])*);",
        r"\1static \2 \3\4; static unsigned long long \3_seen; "
        r"emulator::declare_shared(&\3, sizeof \3, \3_seen);",
        source,
        flags=re.M,
    )
