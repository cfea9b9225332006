"""The `ictal` command: finds the sub-commands, and turns errors into sentences and statuses."""

import gc
import importlib
import io
import os
import pkgutil
import signal
import stat
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ictal import __version__
from ictal.errors import IctalError, IctalWarning, PartialFailure, StorageFailure, spelled_by
from ictal_cli import commands
from ictal_cli.options import with_protocol

SOME_INPUTS_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

#: The help's panels, in order. A command that none lists joins the `_ANALYSES`.
_ANALYSES = "Study the signal"
_PANELS = {
    "Find seizures": ["score", "review", "report", "export"],
    "Train and judge a model": ["screen", "train", "validate", "evaluate", "features"],
    _ANALYSES: ["detect", "coupling", "states", "onset"],
    "Recordings": ["info", "ingest", "simulate"],
    "This machine": ["doctor", "bench"],
}


def main() -> None:
    stopped_by = signal.SIGINT

    def terminate(number: int, _: object) -> None:
        nonlocal stopped_by
        stopped_by = signal.Signals(number)
        raise KeyboardInterrupt

    def hang_up(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # the terminal sends it, and then the shell does
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in (sys.stdout, sys.stderr):  # to write to a closed terminal is an error
            if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                os.dup2(nowhere, stream.fileno())
        terminate(number, frame)

    # Without a handler a container's first process ignores it, until it is killed with its lock.
    signal.signal(signal.SIGTERM, terminate)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, hang_up)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows redirects it in a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports and compilation make objects that last, and searching them for garbage is in vain.
    gc.set_threshold(20_000)
    status = execute(sys.argv[1:])
    gc.freeze()
    if status == INTERRUPTED:
        os._exit(128 + stopped_by)  # a normal exit would wait for the threads that still compute
    sys.exit(status)


def execute(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    with warnings.catch_warnings(), spelled_by(str):  # flags stay flags
        warnings.simplefilter("always", IctalWarning)
        warnings.showwarning = _WarningPrinter()
        try:
            application(arguments[:1])(arguments, prog_name="ictal")
        except SystemExit as stop:
            if stop.code == INTERRUPTED:
                _tell("Stopped. Run the same command again to go on.")
            return int(stop.code or 0)
        except PartialFailure as partial:
            for failure in partial.failures:
                _tell(f"Error: {failure}")
            return SOME_INPUTS_FAILED
        except (IctalError, StorageFailure) as error:
            _tell(f"Error: {error}")
            return BAD_INPUT
        except MemoryError:
            _tell("Error: this machine ran out of memory; use fewer --workers or --channels.")
            return BAD_INPUT
    return 0


def application(wanted: list[str]) -> typer.Typer:
    """The command line with the wanted commands, or with all when none of them is one."""
    app = typer.Typer(
        cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )
    app.callback(epilog="Example: ictal score cohort/ -o results/")(_root)
    present = {module.name for module in pkgutil.iter_modules(commands.__path__)}
    unlisted = sorted(present.difference(*_PANELS.values()))
    for panel, names in _PANELS.items():
        for name in [*names, *unlisted] if panel == _ANALYSES else names:
            if name in (present.intersection(wanted) or present):
                module = importlib.import_module(f"{commands.__name__}.{name}")
                _register(app, getattr(module, name), panel)
    return app


def _register(app: typer.Typer, command: Any, panel: str) -> None:
    """The example that ends a command's docstring also ends its help."""
    description, mark, example = command.__doc__.partition("Example")
    paragraphs = [" ".join(paragraph.split()) for paragraph in description.split("\n\n")]
    app.command(
        cls=_Command,
        help="\n\n".join(paragraphs).strip(),
        epilog=" ".join((mark + example).split()),
        rich_help_panel=panel,
    )(command if command.__name__ == "doctor" else with_protocol(command))


class _PlainFlags:
    """A flag takes no value, so its help shows no type."""

    def get_params(self, ctx: Any) -> list[Any]:
        options: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for option in options:
            if getattr(option, "is_flag", False):
                option.metavar = ""
        return options


class _Command(_PlainFlags, TyperCommand): ...


class _Group(_PlainFlags, TyperGroup): ...


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ictal {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Score long EEG recordings for seizures."""


class _WarningPrinter:
    """Shows each warning once, without Python's file and line."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._shown:
            self._shown.add(str(message))
            _tell(f"Warning: {message}")


def _tell(sentence: str) -> None:
    print(sentence, file=sys.stderr, flush=True)
