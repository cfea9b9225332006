from typing import Annotated

import typer

import ictal


def review(
    results: Annotated[
        str,
        typer.Argument(metavar="DIR", help="Results of score, screen, detect, states or onset."),
    ],
    blind: Annotated[
        bool,
        typer.Option("--blind", help="Hide subjects, groups and dates, and shuffle the events."),
    ] = False,
    audit: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Measure the detector on N random stretches without a detection, such as 100.",
        ),
    ] = None,
    types: Annotated[
        str,
        typer.Option(
            metavar="NAMES", help="Your types of seizure, as focal,generalised. Each gets a key."
        ),
    ] = "",
    reviewer: Annotated[
        str, typer.Option(metavar="NAME", help="Your name, which is stored with each decision.")
    ] = "",
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1; 0 is any that is free.")] = 0,
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Open the page in a browser.")
    ] = True,
) -> None:
    """Check the events by eye in a browser, with one key for each decision.

    Decisions go to reviewed.csv, which the tables and the report follow, and which `ictal train
    --labels` takes. Ctrl-C stops the server.

    Example: ictal review results/
    """
    ictal.review(
        results,
        blind=blind,
        audit=audit,
        types=types,
        reviewer=reviewer,
        port=port,
        browser=browser,
    )
