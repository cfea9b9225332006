"""The arguments and groups of options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import typer

Command: TypeAlias = Callable[..., None]
#: A group of options: each one's name, its annotated type and its default.
Group: TypeAlias = dict[str, tuple[Any, Any]]

InputsArgument = Annotated[
    list[str],
    typer.Argument(metavar="INPUT", help="Recordings, folders of them, or Zarr stores."),
]
OutputOption = Annotated[
    str, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
]
ReportOption = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]
SeizuresOption = Annotated[
    str | None,
    typer.Option(
        metavar="TABLE", help="Seizures to leave out: a table, annotations, or a score's folder."
    ),
]
AppendOption = Annotated[
    bool,
    typer.Option(
        "--append", help="Add these files, and keep what came from files that are now absent."
    ),
]
MainsOption = Annotated[str, typer.Option(help="auto, none, 50 or 60.")]
SurrogateMethodOption = Annotated[
    str, typer.Option(help="shift (circular), or shuffle (10 ms blocks of phase).")
]


def in_panel(panel: str, kind: Any, help: str, *names: str, metavar: str | None = None) -> Any:
    """The annotated type of an option that the help shows under a heading of its own."""
    return Annotated[kind, typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)]


_reading = functools.partial(in_panel, "Reading")
_computing = functools.partial(in_panel, "Computing")

READING: Group = {
    "channels": (
        _reading(
            list[str] | None,
            "Names, patterns or numbers from 1, such as 'EEG*,3'. Default: those like EEG.",
            metavar="LIST",
        ),
        None,
    ),
    "subjects": (
        _reading(
            str | None,
            "A table of file, subject, and optionally channels, group, start.",
            metavar="TABLE",
        ),
        None,
    ),
    "subject_pattern": (
        _reading(
            str | None,
            "Finds the subject in each file's name, such as '(rat\\d+)_'.",
            metavar="REGEX",
        ),
        None,
    ),
    "start_pattern": (
        _reading(
            str | None,
            "Finds the start in each file's name, such as 'rat_%Y%m%d_%H%M%S'.",
            metavar="CODES",
        ),
        None,
    ),
    "time_zone": (
        _reading(
            str | None, "The lab's, such as Europe/London, for daylight saving.", metavar="ZONE"
        ),
        None,
    ),
    "overlap": (
        _reading(
            str,
            "A file that overlaps the one before: leave it out, or move it later (a clock change).",
            metavar="refuse|shift",
        ),
        "refuse",
    ),
    "sample_rate": (
        _reading(float | None, "The rate of .npy, .csv and raw files.", metavar="HZ"),
        None,
    ),
    "channel_count": (
        _reading(int | None, "The interleaved channels of raw files.", metavar="N"),
        None,
    ),
    "sample_type": (
        _reading(str | None, "The numbers in raw files, such as int16.", metavar="TYPE"),
        None,
    ),
}
COMPUTING: Group = {
    "device": (_computing(str, "auto, cpu, cuda, cuda:N or mps."), "auto"),
    "backend": (_computing(str, "auto, numba, numpy, cupy or torch."), "auto"),
    "workers": (_computing(int | None, "Threads to use; by default, one a core."), None),
    "scheduler": (
        _computing(str | None, "Run on this Dask scheduler.", metavar="ADDRESS"),
        None,
    ),
    "quiet": (_computing(bool, "Show no progress.", "--quiet"), False),
    "overwrite": (
        _computing(bool, "Replace results from other inputs or settings.", "--overwrite"),
        False,
    ),
}


def with_options(*groups: Group) -> Callable[[Command], Command]:
    """Give a command whole groups of options, which it receives in its `**options`."""

    def add(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        own = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=kind)
            for group in groups
            for name, (kind, value) in group.items()
            if name not in own
        ]
        parameters = [*own.values(), *shared]
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return add


def _excuse_required(invocation: typer.Context, protocol: str | None) -> str | None:
    """A protocol may give what is otherwise required, and is checked for that as it is read."""
    if protocol is not None:
        for parameter in invocation.command.params:
            parameter.required = False
    return protocol


_PROTOCOL = typer.Option(
    metavar="FILE.toml",
    help="Options from a file, such as a run's own protocol.toml. Flags override it.",
    is_eager=True,
    callback=_excuse_required,
)


def with_protocol(command: Command) -> Command:
    """Give a command `--protocol`, for the options of the function in `ictal` with its name."""

    @with_options(
        {"protocol": (Annotated[str | None, _PROTOCOL], None), "invocation": (typer.Context, None)}
    )
    @functools.wraps(command)
    def run(*, invocation: typer.Context, protocol: str | None, **options: Any) -> None:
        from ictal.results.protocol import following  # it imports the array libraries

        sources = {name: invocation.get_parameter_source(name) for name in options}
        given = {n: options[n] for n, how in sources.items() if how and how.name != "DEFAULT"}
        with following(command.__name__, protocol, given) as more:
            return command(**options | more)

    return run
