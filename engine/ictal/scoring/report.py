"""A run's methods paragraph, made from the model that ran, in words that can go into a paper."""

from collections.abc import Sequence

from ictal.results.windows import Windows
from ictal.scoring.long_recordings import level, quality, shape
from ictal.scoring.model import Model, former_built_ins
from ictal.scoring.parameters import LONGEST_BREAK, Period
from ictal.version import __version__

QUALITY = (
    "Brief dropouts were bridged before filtering. Windows were not scored if they were "
    f"flat or incomplete, had lost over {quality.PARAMETERS.most_lost:.0%} of their samples, held "
    "a large step, or carried only amplifier noise."
)


def describe_scoring(model: Model, period: Period | None, subjects: Sequence[Windows]) -> str:
    settings = model.settings
    sentences = [
        f"Seizures were detected with ictal {__version__}, "
        f"{'from the features' if model.foreign else 'after the method'} of Fumeaux et al. "
        "(Epilepsia 61(9), 2020)."
    ]
    if mains := sorted({w.mains["frequency"] for w in subjects} - {None}):
        hertz = " or ".join(f"{each:g}" for each in mains)
        sentences.append(
            f"Mains interference ({hertz} Hz and two harmonics) was removed with zero-phase "
            "notches."
        )
    resampled = any(w.rate != w.recording.rate for w in subjects)
    sentences += [
        f"Signals were {f'resampled to {settings.rate:g} Hz and ' if resampled else ''}cut into "
        f"{settings.window:g} s windows every {settings.step:g} s.",
        describe_classifier(model, period),
        describe_events(model),
    ]
    return " ".join(sentences)


def describe_screen(model: Model) -> str:
    return (
        f"{QUALITY} Candidate seizures were the {model.settings.window:g} s windows in which any "
        f"channel's line length was more than {-model.intercept:g} standard deviations above its "
        "mean over 24 h, or over the whole of a shorter recording (Fumeaux et al. 2020, Epilepsia "
        f"61(9)). Candidates less than {model.rule.join:g} s apart were joined. They include "
        "artifacts, and are not a count of seizures until they have been reviewed."
    )


def describe_classifier(model: Model, period: Period | None) -> str:
    text = (
        f"{QUALITY} From each window, {len(model.layout.kinds)} features "
        f"{'' if model.channels else 'a channel '}were {_standardisation(model, period)}, and "
        f"{_classifier(model)}."
    )
    if extra := model.layout.extra:
        text += f" The features included the authors' own ({', '.join(extra)})"
        follows = model.standardisation.method == "following" and not period
        text += ", to which the correction for level did not apply." if follows else "."
    return text


def describe_events(model: Model) -> str:
    rule, check = model.rule, model.shape_check
    sentences = [
        f"A {'candidate' if check else 'seizure'} reached a probability of {rule.threshold:g} and "
        f"lasted while it stayed at {rule.release_level:g} or more."
    ]
    if check:
        demands = [
            f"a classifier of the spectrum, spikiness and rhythm of {shape.WINDOW} s "
            "windows, each divided by its standard deviation, took it for a seizure"
        ]
        if check.unbroken:
            demands.append(f"it lasted {check.unbroken:g} s without a pause")
        if check.drift:
            demands.append("it was not an unchanging train at the rate of licking")
        sentences.append(f"It was counted only if {'; and if '.join(demands)}.")
    sentences.append(
        f"Its edges were refined from the signal around them; detections less than {rule.join:g} s "
        f"apart were joined, and those shorter than {rule.min_duration:g} s dropped. Parts of a "
        "seizure on either side of unscored time were joined if less than "
        f"{LONGEST_BREAK:g} s apart."
    )
    if check and model.standardisation.method == "following":
        sentences.append(
            "A lasting rise in size with the shape of a seizure was counted as one episode of "
            "status epilepticus, and left out of the baseline."
        )
    return " ".join(sentences)


def _standardisation(model: Model, period: Period | None) -> str:
    scaling = model.standardisation
    if not scaling.is_robust:
        return {
            "hourly": "standardised to z-scores within each subject's hours",
            "daily": "standardised to z-scores within each subject's blocks of up to 24 h",
            "global": "standardised by the training set's mean and standard deviation",
        }[scaling.method]
    scaled = "a spread fixed in training" if scaling.spread else "their median absolute deviation"
    if scaling.method == "following" and not period:
        return (
            "corrected for each channel's running level (its lower amplitudes over "
            f"{2 * level.PARAMETERS.far / 60:g} minutes), centred on the median of the windows "
            f"near that level within {level.PARAMETERS.hours} h, scaled by {scaled}"
        )
    time = f"{period[0]:g}–{period[1]:g} s" if period else "blocks of up to 24 h"
    quiet = f"the {scaling.quiet:.0%} with the lowest line length of " if scaling.quiet < 1 else ""
    return f"centred on the median of {quiet}each subject's windows in {time}, scaled by {scaled}"


def _classifier(model: Model) -> str:
    shipped = {each.identity: version for version, each in former_built_ins()}
    shipped[Model.load().identity] = __version__
    if version := shipped.get(model.identity):
        return f"classified by ridge logistic regression (the built-in model of ictal {version})"
    if model.foreign:
        how = f"{model.foreign.parameters}, with Platt's scaling of its cross-validated scores"
    elif start := model.training.get("started_from"):
        how = f"logistic regression, adapted from model {start} by a ridge penalty toward it"
    elif "components" in model.training:
        how = "ridge logistic regression on their principal components"
    else:
        how = "a weighted sum"
    return f"classified by {how} (model {model.identity})"
