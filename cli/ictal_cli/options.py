"""The arguments and groups of options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import typer

from ictal_cli.read_options import READING

__all__ = [
    "COMPUTING",
    "READING",
    "InputsArgument",
    "MainsOption",
    "OutputOption",
    "ReportOption",
    "SurrogateMethodOption",
    "with_options",
    "with_protocol",
]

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


def _computing(kind: Any, help: str, *names: str, metavar: str | None = None) -> Any:
    option = typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Computing")
    return Annotated[kind, option]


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
