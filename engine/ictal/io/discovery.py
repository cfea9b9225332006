"""From what the user named to one Recording a subject."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union, Unpack

from ictal.errors import IctalError, NothingYet, listed, noting, only_lasting, warn
from ictal.io.appending import (
    Comparison,
    appended,
    going_on,
    in_order_of_name,
    with_moved_files_returned,
)
from ictal.io.array import Given, from_lazy, is_lazy, is_pyabf, renewed
from ictal.io.channels import ChannelChoice, choose
from ictal.io.file_order import natural_order
from ictal.io.files import Listing
from ictal.io.formats import reader
from ictal.io.grouping import Subject, subjects_of
from ictal.io.headers import Headers
from ictal.io.locations import Location, PathLike
from ictal.io.montages import keys
from ictal.io.options import (
    ClockOptions,
    ReadOptions,
    check_clock_options,
    check_plain_options,
    plain_options,
    with_zone,
)
from ictal.io.recording import Recording
from ictal.io.source import Source
from ictal.io.starts import with_scans
from ictal.io.subjects import SubjectRules
from ictal.io.timeline import assemble

if TYPE_CHECKING:
    import xarray as xr
    import zarr
    from dask.array import Array

_Input: TypeAlias = Union[PathLike, Recording, "xr.DataArray", "xr.Dataset", "Array", "zarr.Array"]
Inputs: TypeAlias = _Input | Iterable[_Input]


class Cohort(NamedTuple):
    recordings: list[Recording]
    failures: list[str]  # a sentence for each input that could not be used
    skipped: dict[str, list[str]]  # each subject's channels that were not chosen
    left_out: list[str]  # the failures of the runs that made the stores among the inputs
    earlier: dict[str, Recording]  # with `--append`, the subjects that go on, as they were


def find_recordings(
    inputs: Inputs,
    *,
    all_channels: bool = False,
    output: Location | None = None,
    headers: Headers | None = None,
    earlier: list[Recording] | None = None,
    comparison: Comparison | None = None,
    rescored: Collection[str] = (),
    **options: Unpack[ReadOptions],
) -> Cohort:
    """Each subject's recording, narrowed to the chosen channels. Each header is read once.

    Unless `channels` says otherwise, those are the EEG-like ones of one rate, or with
    `all_channels` every one. `output` is a store being written, which a folder may hold too.
    `headers` may know some from an earlier run, and how to read the others in parallel.
    With `earlier` recordings, even none, the inputs are appended to those, by the `comparison`.
    `rescored` names the subjects that come from a results folder.
    """
    cohort = Cohort([], [], {}, [], {})
    headers, comparison = headers or Headers(), comparison or Comparison()
    found = _gather(inputs, options, output, headers, cohort, earlier, comparison, rescored)
    if earlier is not None:
        cohort.failures[:] = only_lasting(cohort.failures)
    for recording, wanted in _asked_for(found, options.get("channels"), cohort.earlier):
        before = cohort.earlier.get(recording.subject)
        if before and not (wanted or all_channels or recording.selected):
            recording = _as_before(recording, before)
        if before and comparison.is_store:
            wanted = None  # it has chosen them
        try:
            chosen = _narrowed(recording, wanted, all_channels)
        except IctalError as error:
            cohort.failures.append(str(error))
            continue
        recording = recording.with_all_channels() if before else recording
        cohort.recordings.append(chosen)
        kept = set(chosen.names)
        if skipped := [name for name in recording.names if name not in kept]:
            cohort.skipped[chosen.subject] = skipped
    if earlier is not None and not (cohort.recordings or cohort.failures):
        raise NothingYet("No input holds a whole record yet, so nothing was written.")
    if not cohort.recordings:
        raise IctalError("\n".join(cohort.failures) or "No input was given; name a recording.")
    return cohort


def with_signal(recording: Recording) -> Recording:
    if not recording.channels:
        raise IctalError(
            f"{recording.parts[0].source.path} holds annotations and no signal; give it as "
            "--labels, or leave it out."
        )
    return recording


def _asked_for(
    recordings: list[Recording], wanted: ChannelChoice | None, earlier: dict[str, Recording]
) -> list[tuple[Recording, ChannelChoice | None]]:
    """Among a receiver's transmitters, each of which is a subject, `wanted` picks subjects."""
    names = {
        name for each in recordings if each.parts[0].source.is_by_transmitter for name in each.names
    }
    if wanted is None or not names:
        return [(recording, wanted) for recording in recordings]
    names |= {name for each in earlier.values() for name in each.names if name.isdecimal()}
    every = sorted(names, key=natural_order)
    picked = {every[index] for index in choose(every, wanted, "The receiver", by_name=True)}
    return [
        (each, [name for name in each.names if name in picked] if is_receivers else wanted)
        for each in recordings
        if not (is_receivers := each.parts[0].source.is_by_transmitter) or picked & {*each.names}
    ]


def _as_before(recording: Recording, before: Recording) -> Recording:
    """The channels that were chosen then, and any new ones like them."""
    now, chosen = keys(recording.channels), keys(before.channels)
    seen, rates = keys(before.all_channels), {channel.rate for channel in before.channels}
    new = (i for i in recording.likely_eeg if now[i] not in seen)
    alike = [i for i in new if recording.channels[i].rate in rates]
    same = [now.index(seen[index]) for index in before.chosen if seen[index] in now]
    return recording.take(same + alike) if len(same) == len(chosen) else recording


def _narrowed(recording: Recording, wanted: ChannelChoice | None, every: bool) -> Recording:
    if not every:
        with_signal(recording)
    if wanted is not None:
        chosen = recording.select(wanted)
    elif every or recording.selected:
        chosen = recording
    elif likely := recording.likely_eeg:
        chosen = recording.take(likely)
    else:
        raise IctalError(
            f"No channel of {recording.subject} looks like EEG ({', '.join(recording.names)}); "
            "name those to use with --channels."
        )
    if not every:
        _ = chosen.rate  # refuses a mixture of rates
    return chosen


def _gather(
    inputs: Inputs,
    options: ReadOptions,
    output: Location | None,
    headers: Headers,
    cohort: Cohort,
    earlier: list[Recording] | None,
    comparison: Comparison,
    rescored: Collection[str],
) -> list[Recording]:
    failures = cohort.failures
    plain, clock = plain_options(options), ClockOptions.of(options)
    listing = Listing(plain.sample_rate is not None, failures, output)
    whole: list[Recording] = []
    inputs, paths = _as_list(inputs), []
    for given in inputs:
        if isinstance(given, Recording):
            whole.append(renewed(given))
        elif is_lazy(given):
            with noting(failures):
                whole.append(from_lazy(given, Given(plain.sample_rate)))
        else:
            paths.append(given)
    listing.add(paths)
    rules = SubjectRules(options.get("subjects"), options.get("subject_pattern"), listing.files)
    sources = headers.read(listing.files, plain, failures, listing.remote)
    described = {}
    for path, source in sources.items():
        with noting(failures):
            if earlier is not None:  # a later night will have the rest of it
                source.check_settled()
            described[listing.files[path]] = source
    for found, location in listing.arrays.values():
        with noting(failures):
            described[found] = reader("plain_zarr").describe(location, Given(plain.sample_rate))
    if unused := [path for path in listing.passed_over if path not in listing.arrays]:
        warn(
            f"Another program's Zarr is not used where it lies beside other recordings "
            f"({listed(unused, 3)}); if it is one too, name it as an input."
        )
    if listing.arrays or any(map(is_lazy, inputs)):
        plain = plain._replace(sample_rate=None)  # each has taken it or refused it by now
    for store in listing.stores.values():
        with noting(failures):
            whole += _from_store(store, described.values(), cohort)
    signals = {found: source for found, source in described.items() if source.channels}
    check_plain_options(plain, listing.files, signals.values(), whole)
    check_clock_options(clock, whole, bool(signals))
    signals = with_scans(signals, failures)
    if clock.start_pattern:
        signals = clock.start_pattern.apply(signals, failures)
    subjects = subjects_of(signals, rules, clock.zone, failures, {r.subject for r in earlier or ()})
    whole = [with_zone(each, clock.zone) for each in rules.apply_to_all(whole, failures, rescored)]
    _check_unique(subjects, whole)
    if earlier:
        subjects = with_moved_files_returned(earlier, subjects, clock.zone)
        now = {each.subject: [part.source for part in each.parts] for each in whole}
        cohort.earlier.update(going_on(earlier, now | {each.name: each.files for each in subjects}))
    recordings = [
        replace(assemble(name, files, failures, clock.overlap, clock.zone), group=group)
        for name, group, files in subjects
        if name not in cohort.earlier
    ]
    recordings += [each for each in whole if each.subject not in cohort.earlier]
    if cohort.earlier:
        recordings += appended(cohort.earlier, subjects, whole, rules, clock, failures, comparison)
        recordings = in_order_of_name(recordings)
    rules.warn_of_unused_rows()
    notes = [
        Recording.of(source, source.name)
        for found, source in described.items()
        if not source.channels
        and not (recordings and (found.is_named_as_export or source.format == "ndf"))
    ]
    return recordings + notes


def _from_store(store: Location, files: Iterable[Source], cohort: Cohort) -> list[Recording]:
    """Without copies of `files`: a store often lies in the folder that it was made from."""
    stored = reader("store").open_store(store, cohort.failures)
    present = {(source.name, source.stamp) for source in files}
    own = [
        recording
        for recording in stored
        if not all((part.source.name, part.source.stamp) in present for part in recording.parts)
    ]
    if len(own) < len(stored):
        warn(f"{store} holds copies of files that are also inputs; they are counted once.")
    for sentence in reader("store").left_out(store) if own else []:
        cohort.left_out.append(sentence)
        warn(f"{store} lacks an input that ictal ingest could not use: {sentence}")
    return own


def _as_list(inputs: Any) -> list[Any]:
    kinds = (str, os.PathLike, Location, Recording)
    is_one = isinstance(inputs, kinds) or is_lazy(inputs) or not isinstance(inputs, Iterable)
    given = [inputs] if is_one else list(inputs)
    given = [reader("abf").from_pyabf(each) if is_pyabf(each) else each for each in given]
    for each in given:
        if not is_lazy(each) and (not isinstance(each, kinds) or each == ""):
            raise IctalError(
                "An input must be a path, a URL, a Recording, a pyabf.ABF, or a Dask, xarray or "
                "Zarr array; for any other array or an MNE Raw, pass it through ictal.open first."
            )
    return given


def _check_unique(subjects: list[Subject], recordings: list[Recording]) -> None:
    names = [*(each.name for each in subjects), *(each.subject for each in recordings)]
    for subject, count in Counter(names).items():
        if count == 1:
            continue
        if any(r.subject == subject and r.parts[0].source.format == "memory" for r in recordings):
            raise IctalError(
                f"{count} inputs are named {subject}; give each array its own name by passing "
                "subject= to ictal.open."
            )
        raise IctalError(
            f"{count} inputs hold a subject named {subject}, which would be counted twice; "
            "name only one of them, such as the store or the files that it was made from."
        )
