"""A run's methods paragraph, made from what ran, in words that can go into a paper."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ictal.errors import counted, listed
from ictal.quality.notes import PARAMETERS as QUALITY
from ictal.results.windows import Windows
from ictal.scoring.excerpts import UNREFINED, UNSHAPED
from ictal.scoring.long_recordings import level, shape
from ictal.scoring.model import Model, former_built_ins
from ictal.scoring.parameters import LONGEST_BREAK, Period
from ictal.version import __version__
from ictal_kernels.filters import notch_frequencies


class Applied(NamedTuple):
    """What ran. Several `models` are of one recipe, and differ only in what they learnt."""

    models: Sequence[Model]
    period: Period | None
    subjects: Sequence[Windows]
    warnings: Sequence[str]

    def warned_of(self, consequence: str) -> str:
        """The subjects that had this warning."""
        names = (each.recording.subject for each in self.subjects)
        return listed(
            name
            for name in names
            if any(warning.startswith(f"{name}: {consequence}") for warning in self.warnings)
        )


def describe_scoring(applied: Applied) -> str:
    if own := list(applied.models[0].own_method()):
        opening = f"Spike-wave discharges were detected with ictal {__version__}."
        return " ".join([opening, *_windows(applied), *own])
    source = "from the features" if applied.models[0].foreign else "after the method"
    sentences = [
        f"Seizures were detected with ictal {__version__}, {source} of Fumeaux et al. "
        "(Epilepsia 61(9), 2020).",
        *_windows(applied),
        *_classification(applied),
        *_candidates(applied),
        *_events(applied),
    ]
    return " ".join(sentences)


def describe_screen(applied: Applied) -> str:
    sentences = [
        f"Candidate seizures were found with ictal {__version__}, by the screen of Fumeaux et al. "
        "(Epilepsia 61(9), 2020).",
        *_windows(applied),
        "A candidate was a run of windows in which any channel's line length was at least "
        f"{-applied.models[0].intercept:g} standard deviations above its mean over 24 h, or over "
        "the whole of a shorter recording.",
        *_events(applied),
        "Candidates include artifacts, and are not a count of seizures until they have been "
        "reviewed.",
    ]
    return " ".join(sentences)


def extent(values: Iterable[float]) -> str:
    """The one value that several models share, or else their range."""
    ordered = sorted(set(values))
    return " to ".join(f"{each:g}" for each in sorted({ordered[0], ordered[-1]}))


def in_series(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _windows(applied: Applied) -> Iterator[str]:
    model, subjects = applied.models[0], applied.subjects
    notches = Counter(notch_frequencies(w.recording.rate, w.mains["frequency"]) for w in subjects)
    places = [
        f"at {in_series([f'{each:g}' for each in hertz])} Hz"
        + (f" in {count} of the {len(subjects)} subjects" if count < len(subjects) else "")
        for hertz, count in notches.most_common()
        if hertz
    ]
    if places:
        yield f"Mains interference was removed with zero-phase notches {'; and '.join(places)}."
    settings, resampled = model.settings, any(w.rate != w.recording.rate for w in subjects)
    yield (
        f"Signals were {f'resampled to {settings.rate:g} Hz and ' if resampled else ''}cut into "
        f"{settings.window:g} s windows every {settings.step:g} s."
    )
    dead = "carried only amplifier noise"
    if model.white_is_signal:
        dead = f"were noise of under 1/{QUALITY.faint:g} of the signal's usual size"
    yield (
        "Brief dropouts were bridged before filtering. Windows were not scored if they were flat "
        f"or incomplete, had lost over {QUALITY.most_lost:.0%} of their samples, held a "
        f"large step, or {dead}."
    )


def _classification(applied: Applied) -> Iterator[str]:
    model, period = applied.models[0], applied.period
    yield (
        f"From each window, {counted(len(model.layout.kinds), 'feature')} "
        f"{'' if model.channels else 'a channel '}were {_standardisation(model, period)}, and "
        f"{_classifier(applied.models)}."
    )
    if extra := model.layout.extra:
        follows = model.standardisation.method == "following" and not period
        but = ", to which the correction for level did not apply" if follows else ""
        yield f"The features included our own ({', '.join(extra)}){but}."
    most, rule = max(len(w.recording.names) for w in applied.subjects), model.channel_rule
    if most > 1 and not model.channels:
        yield "A window took the probability of its highest channel."
        if most > rule.few:
            alone = "" if rule.margin is None else f", or the highest less {rule.margin:g} if more"
            yield (
                f"With over {rule.few} usable channels, it took the mean log odds of the highest "
                f"{rule.top} instead{alone}."
            )


def _candidates(applied: Applied) -> Iterator[str]:
    rules = [model.rule for model in applied.models]
    checks = [model.shape_check for model in applied.models if model.shape_check]
    yield (
        f"A {'candidate' if checks else 'seizure'} reached a probability of "
        f"{extent(rule.threshold for rule in rules)} and lasted while it stayed at "
        f"{extent(rule.release_level for rule in rules)} or more."
    )
    if not checks:
        return

    def among(count: int) -> str:
        return f" (in {count} of the {len(rules)} models)" if count < len(rules) else ""

    demands = [
        f"a classifier of the spectrum, spikiness and rhythm of {shape.WINDOW} s windows, each "
        f"divided by its standard deviation, took it for a seizure{among(len(checks))}"
    ]
    if unbroken := [check.unbroken for check in checks if check.unbroken]:
        demands.append(f"it lasted {extent(unbroken)} s without a pause{among(len(unbroken))}")
    if steady := sum(bool(check.drift) for check in checks):
        demands.append(f"it was not an unchanging train at the rate of licking{among(steady)}")
    yield f"It was counted only if {'; and if '.join(demands)}."
    if unchecked := applied.warned_of(UNSHAPED):
        yield f"In {unchecked}, some were counted unchecked, since their samples could not be read."
    if applied.models[0].standardisation.method == "following":
        yield (
            "A lasting rise in size with the shape of a seizure was counted as one episode of "
            f"status epilepticus{'' if applied.period else ', and left out of the baseline'}."
        )


def _events(applied: Applied) -> Iterator[str]:
    unrefined, rules = applied.warned_of(UNREFINED), [model.rule for model in applied.models]
    but = f", except where it could not be read (in {unrefined})" if unrefined else ""
    yield f"Each event's edges were refined from the signal around them{but}."
    if any(joins := [rule.join for rule in rules]):
        yield f"Events less than {extent(joins)} s apart were joined."
        yield (
            "Parts of an event on either side of unscored time were joined if less than "
            f"{LONGEST_BREAK:g} s apart."
        )
    if any(shortest := [rule.min_duration for rule in rules]):
        yield f"Events shorter than {extent(shortest)} s were dropped."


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


def built_in_version(model: Model) -> str:
    """The release whose built-in model this is, whatever --mains it was given; or nothing."""
    for version, shipped in [(__version__, Model.load()), *former_built_ins()]:
        settings = replace(model.settings, mains=shipped.settings.mains)
        if replace(model, settings=settings).identity == shipped.identity:
            return version
    return ""


def _classifier(models: Sequence[Model]) -> str:
    model = models[0]
    if version := built_in_version(model):
        return f"classified by ridge logistic regression (the built-in model of ictal {version})"
    if model.foreign:
        how = f"{model.foreign.parameters}, with Platt's scaling of its cross-validated scores"
    elif start := model.training.get("started_from"):
        how = f"logistic regression, adapted from model {start} by a ridge penalty toward it"
    elif "components" in model.training:
        how = "ridge logistic regression on their principal components"
    else:
        how = "a weighted sum"
    which = f"model {model.identity}" if len(models) == 1 else f"{len(models)} models in all"
    return f"classified by {how} ({which})"
