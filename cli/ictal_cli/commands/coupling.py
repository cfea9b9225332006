from functools import partial
from typing import Annotated, Any

import typer

import ictal
from ictal.errors import counted
from ictal_cli.options import (
    COMPUTING,
    READING,
    InputsArgument,
    MainsOption,
    OutputOption,
    ReportOption,
    SurrogateMethodOption,
    with_options,
)
from ictal_cli.summaries import printing

_SHOWN = 20


@with_options(READING, COMPUTING)
def coupling(
    inputs: InputsArgument,
    output: OutputOption,
    window: Annotated[float, typer.Option(help="Each window's length, in seconds.")] = 2.0,
    step: Annotated[
        float | None, typer.Option(help="Seconds from one window to the next; by default --window.")
    ] = None,
    phase_hz: Annotated[
        str, typer.Option(metavar="HZ", help="Phase frequencies: FIRST:LAST:STEP, or a list.")
    ] = "1:12:1",
    amplitude_hz: Annotated[
        str, typer.Option(metavar="HZ", help="Amplitude frequencies, in the same way.")
    ] = "30:250:5",
    mains: MainsOption = "auto",
    surrogates: Annotated[int, typer.Option(help="How many, for the z-scores; 0 for none.")] = 200,
    surrogate_method: SurrogateMethodOption = "shift",
    seed: Annotated[int, typer.Option(help="For the surrogates.")] = 0,
    report: ReportOption = True,
    **options: Any,
) -> None:
    """Measure phase–amplitude coupling in sliding windows, and over each whole recording.

    Run it again to finish an interrupted run, or to add new hours.

    Example: ictal coupling recordings/ -o coupling/ --step 0.1
    """
    work = partial(
        ictal.coupling,
        inputs,
        output,
        window=window,
        step=step,
        phase_hz=phase_hz,
        amplitude_hz=amplitude_hz,
        mains=mains,
        surrogates=surrogates,
        surrogate_method=surrogate_method,
        seed=seed,
        report=report,
        **options,
    )
    printing(work, lambda _: _print_peaks(output))


def _print_peaks(output: str) -> None:
    from ictal.results.folder import Results
    from ictal.substates.peaks import peak_sentence, stored_peaks

    results = Results(output)
    peaks = stored_peaks(results)
    for row in peaks.head(_SHOWN).to_dict("records"):
        print(peak_sentence(row, results.record["parameters"]))
    print(f"Coupling of {counted(results.record['summary']['channels'], 'channel')} is in {output}")
