"""`ictal.screen`: the paper's line-length threshold, for finding the first seizures to label.

It is written as a model with one weight, so that it is scored, stored, reviewed and evaluated just
as a trained one is.
"""

import math
import sys
from dataclasses import replace
from typing import Unpack

import pandas as pd

from ictal.errors import IctalError
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.results.windows import FeatureSettings
from ictal.run import RunOptions
from ictal.scoring.events import EventRule
from ictal.scoring.layout import Layout
from ictal.scoring.methods_text import QUALITY
from ictal.scoring.model import ChannelRule, Model
from ictal.scoring.pipeline import run_model
from ictal.scoring.standardisation import SCREEN_METHOD, Standardisation

#: Standard deviations above the mean (Fumeaux et al. 2020).
DEVIATIONS = 2.0


def line_length_model(
    settings: FeatureSettings | None = None, deviations: float = DEVIATIONS
) -> Model:
    """Reaches 0.5 where any channel's line length is `deviations` sd above that day's mean."""
    return Model(
        settings=settings or FeatureSettings(),
        layout=Layout(("coastline",)),
        standardisation=Standardisation(SCREEN_METHOD, log=(), log1p=(), absolute=(), clip=None),
        weights=(1.0,),
        intercept=-deviations,
        rule=EventRule(release=0.5, min_duration=0.0),
        channel_rule=ChannelRule(few=sys.maxsize),
    )


def screen(
    inputs: Inputs,
    output: PathLike,
    *,
    deviations: float = DEVIATIONS,
    window: float = 10.0,
    step: float | None = None,
    join: float = 10.0,
    min_duration: float = 0.0,
    mains: str | int = "auto",
    report: bool = True,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """List the times of unusual line length as candidate seizures, and return seizures.csv.

    The folder keeps every feature, so `train` can take it as its input once it has been reviewed.
    """
    if not 0 < deviations < math.inf:
        raise IctalError(f"--deviations is {deviations:g}; give a number above 0, such as 2.")
    settings = FeatureSettings(window, window if step is None else step, mains=mains)
    model = line_length_model(settings, deviations)
    model = replace(model, rule=replace(model.rule, join=join, min_duration=min_duration))
    methods = (
        f"{QUALITY} Candidate seizures were the {window:g} s windows in which any channel's line "
        f"length was more than {deviations:g} standard deviations above its mean over 24 h, or "
        "over the whole of a shorter recording (Fumeaux et al. 2020, Epilepsia 61(9)). Candidates "
        f"less than {join:g} s apart were joined. They include artifacts, and are not a count of "
        "seizures until they have been reviewed."
    )
    return run_model(
        "screen", model, inputs, output, options, report=report, name="line length", methods=methods
    )
