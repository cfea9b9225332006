"""A scheduler and worker processes on loopback, started with Dask's own commands."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

from support.processes import wait_for

DASK = str(Path(sys.executable).with_name("dask"))
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class LoopbackCluster:
    def __init__(self, folder):
        self._folder, self._file = folder, folder / "scheduler.json"
        self.workers = []

    def __enter__(self):
        self._scheduler = self._start([DASK, "scheduler", "--port", "0"])
        try:
            wait_for(lambda: self._file.exists() and self._file.read_text().endswith("}"))
            self.address = json.loads(self._file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            _end(self._scheduler)
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        for process in (*self.workers, self._scheduler):
            _end(process)

    def add_workers(self, count=1, *, within=(), options=(), threads=1, **variables):
        """`within` is a command that runs the rest of its line."""
        present = len(self.client.nthreads())
        command = [*within, DASK, "worker", "--nthreads", threads, "--no-nanny", *options]
        command += ["--local-directory", self._folder]
        self.workers += [self._start(command, **variables) for _ in range(count)]
        self.client.wait_for_workers(present + count, timeout=120)

    @contextmanager
    def worker(self, **options):
        present = len(self.client.nthreads())
        self.add_workers(**options)
        process = self.workers[-1]
        try:
            yield process
        finally:
            _end(process)
            wait_for(lambda: len(self.client.nthreads()) <= present)

    def _start(self, command, **variables):
        command = [*map(str, command), *LOOPBACK, "--scheduler-file", self._file]
        environment = os.environ | variables
        return subprocess.Popen(
            command, stderr=subprocess.DEVNULL, cwd=self._folder, env=environment
        )


def _end(process):
    process.kill()
    process.wait()
