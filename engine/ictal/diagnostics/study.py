"""A user's study, opened as `score` would open it, and its forecast on each device."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ictal.diagnostics.doctor import Machine, gpus_together
from ictal.diagnostics.forecast import Forecaster, timed
from ictal.diagnostics.opening import Opening
from ictal.diagnostics.sampling import Sampler
from ictal.errors import IctalError, counted, noting
from ictal.execution.cluster import current_client
from ictal.intervals import HOUR
from ictal.io.discovery import Inputs
from ictal.io.locations import Location
from ictal.io.options import ReadOptions
from ictal.scoring.model import Model, as_model
from ictal.scoring.running import prepare_recording
from ictal_kernels.backends import Backend


class Study:
    """`options` are `score`'s. `failures` has a sentence for all that could not be used."""

    def __init__(self, inputs: Inputs, options: Mapping[str, Any]) -> None:
        if current_client():
            raise IctalError(
                "A forecast is for one machine, but a Dask client is open; close it first."
            )
        model = _model(options)
        reading = {name: options[name] for name in ReadOptions.__annotations__}
        where = {"device": "cpu", "backend": "numpy", "workers": options["workers"]}
        prepare = partial(
            prepare_recording, model=model, period=None, narrowed=bool(options["channels"])
        )
        with timed() as self._opening:
            found = Opening(inputs, reading | where | {"quiet": options["quiet"]}, prepare)
            with found:
                self._sampler = Sampler(found.recordings, model.settings)
        self._opening.idle *= 1 + found.headers.seconds_left / self._opening.seconds
        self._opening.seconds += found.headers.seconds_left
        self._say, self.failures = found.executor.say, found.failures
        self._scoring = {"model": model} | {n: options[n] for n in ("threshold", "workers")}
        self._report = options["report"]
        self._hours, self._size = found.hours, found.size
        if (share := found.headers.share) < 1:
            self._say(f"Found about {self._hours:,.0f} h, to judge by {share:.1%} of the files.")
        else:
            self._say(f"Found {counted(len(found.recordings), 'subject')}, {self._hours:,.1f} h.")

    def forecasts(
        self, machine: Machine, scratch: Location, seconds: float, price: float | None
    ) -> list[dict[str, Any]]:
        """A row for each device that works. Without any, the reasons are raised."""
        rows: list[dict[str, Any]] = []
        errors: list[str] = []
        causes = [cause for name, cause in machine.absent.items() if not name.endswith("cpu")]
        if causes and all(backend.device == "cpu" for backend in machine.present):
            self._say(f"Only the CPU is timed: {causes[0]}.")
        for backend, gpus in _devices(machine):
            self._say(f"Scoring samples of it with {backend}.")
            options = self._scoring | {"device": backend.device, "backend": backend.name}
            forecaster = Forecaster(self._sampler, self._size, options, scratch, self.failures)
            with noting(errors):
                times = forecaster.times(report=self._report, at_least=seconds, gpus=gpus)
                times = times._replace(
                    whole=times.whole + self._opening.seconds,
                    storage=times.storage + self._opening.idle,
                )
                row = {"backend": backend.name, "device": backend.device, "hours": self._hours}
                row |= {"hours_sampled": times.sampled / HOUR, "seconds": times.whole}
                row |= {"storage_seconds": times.storage, "device_seconds": times.device}
                cost = None if price is None else price * times.whole / HOUR
                rows.append(row | {"bound": times.bound, "cost": cost})
        if not rows:
            raise IctalError("\n".join(dict.fromkeys(errors)))
        self.failures = list(dict.fromkeys(self.failures + errors))
        return rows


def _model(options: Mapping[str, Any]) -> Model:
    model = as_model(options["model"])
    if options["mains"] is not None:
        model = replace(model, settings=replace(model.settings, mains=options["mains"]))
    return model.supplied(options["extra_features"], [])


def _devices(machine: Machine) -> Iterator[tuple[Backend, int]]:
    """The back end that `score` would take for each, and how many GPUs it is."""
    first: dict[str, Backend] = {}
    for backend in machine.present:
        first.setdefault(backend.device, backend)
    yield from ((backend, int(device != "cpu")) for device, backend in first.items())
    yield from gpus_together(first.values()).items()
