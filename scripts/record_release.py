"""Archive what this version stores, from simulated data, for later versions' tests to open.

`<version>.zip` holds a store, models, and a trained model's results with their review.
`<version>-commands.zip` holds a folder from each other command, and runs to go on with.
`<version>-studies.zip` holds what came with 0.2.0: a reviewed and audited trial, nightly runs, the
later kinds of model, `spectra`, `spikes`, and reviews of the other methods.
"""

import json
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from unittest import mock

import edfio
import pandas as pd

import ictal
from ictal.io.locations import Location
from ictal.reporting.keeping_up import write_results
from ictal.reporting.review.server import open_api
from ictal.reporting.review.session import ReviewSession, decided
from ictal.results.blocks import BlockArray
from ictal.results.protocol.text import sealed

RELEASED = Path(__file__).parents[1] / "tests/released"
#: Stands for the archive's own folder in the paths that results record.
HOME = "@HOME@"
#: Every archived EDF file's modification time, in nanoseconds. Results know a file by it, and zip
#: does not keep it exactly. The existing archives depend on this value.
MODIFIED = 1_704_153_600 * 10**9
QUIETLY = {"quiet": True, "report": False}
#: The rat's files last this many seconds, and begin at these. The gaps keep the archive small.
FILE_SECONDS = 500
FILE_STARTS = {"cohort": (0, 500, 3600, 4100), "later": (4600, 7200)}
#: The options of the archived runs that the tests repeat.
COUPLING = {"phase_hz": "2:8:3", "amplitude_hz": "40:160:40", "surrogates": 20}
TRAINING = {"folds": 2, "components": 5}
AUDIT = 5


def make_models(scratch: Path, kept: Path) -> None:
    labels = ictal.simulate(scratch / "training", animals=2, hours=3, channels=2, rate=100, seed=1)
    ictal.train(scratch / "training", kept / "model.json", labels=labels, folds=2, quiet=True)
    ictal.simulate(scratch / "slices", kind="slice-states", animals=1, hours=0.1, rate=600, seed=1)
    ictal.states(scratch / "slices", scratch / "states", channels="1", **QUIETLY)
    shutil.copy(scratch / "states/model.json", kept / "states-model.json")


def make_results(scratch: Path, kept: Path) -> None:
    ictal.simulate(scratch / "cohort", animals=1, hours=0.5, channels=2, rate=100, seed=2)
    ictal.ingest(scratch / "cohort", kept / "store.zarr", quiet=True)
    ictal.score(kept / "store.zarr", kept / "results", model=kept / "model.json", **QUIETLY)


def make_review(kept: Path) -> None:
    """Made by this script: reject the first detection, and add a seizure."""
    shutil.copytree(kept / "results", kept / "reviewed")
    session = ReviewSession(Location(kept / "reviewed"))
    with session.writing():
        first = next(session.events())
        session.save(decided(first.said, first.found, "rejected"))
        session.save(session.add(first.said.subject, "", 10.0, 25.0))
        session.review.write_tables()


def make_formats(scratch: Path, kept: Path) -> None:
    make_models(scratch, kept)
    make_results(scratch, kept)
    make_review(kept)
    (kept / "samples.json").write_text(json.dumps(facts_of_samples(scratch / "cohort")))


def facts_of_samples(source: Path) -> dict[str, Any]:
    samples = ictal.open(source).read()
    return {"shape": list(samples.shape), "crc32": zlib.crc32(samples.tobytes())}


def make_rat(scratch: Path, kept: Path) -> None:
    """cohort/ with its labels.csv, and the files that it grows by in later/: a seizure in each."""
    truth = ictal.simulate(
        scratch / "rat", animals=1, hours=24, channels=2, rate=100, seed=2, quiet=True
    )
    rat = ictal.open(scratch / "rat")
    times = pd.Series([0, *truth["onset"], rat.duration]).diff().to_numpy()[1:]
    alone = truth[(times[:-1] > FILE_SECONDS) & (times[1:] > FILE_SECONDS)]
    places = [(folder, at) for folder, starts in FILE_STARTS.items() for at in starts]
    labels = []
    for (folder, at), seizure in zip(
        places, alone.nlargest(len(places), "size").itertuples(), strict=True
    ):
        cut, start = int(seizure.onset) - FILE_SECONDS // 2, rat.start + timedelta(seconds=at)
        file = kept / folder / rat.subject / f"{rat.subject}_{at:04}.edf"
        write_edf(file, rat, cut, start)
        if folder == "cohort":
            labels.append((rat.subject, seizure.onset - cut + at, seizure.offset - cut + at))
    table = pd.DataFrame(labels, columns=["subject", "onset", "offset"])
    table.round(2).to_csv(kept / "labels.csv", index=False)


def write_edf(file: Path, recording: ictal.Recording, cut: int, start: datetime) -> None:
    signals = [
        edfio.EdfSignal(
            row.astype(float),
            recording.rate,
            label=channel.name,
            physical_dimension=channel.unit,
            physical_range=(-16384, 16383.5),
        )
        for row, channel in zip(
            recording.read(cut, cut + FILE_SECONDS), recording.channels, strict=True
        )
    ]
    file.parent.mkdir(parents=True, exist_ok=True)
    header = edfio.Recording(startdate=start.date(), equipment_code="simulated")
    edfio.Edf(signals, recording=header, starttime=start.time()).write(file)
    os.utime(file, ns=(MODIFIED, MODIFIED))


def make_interrupted(inputs: Path, output: Path) -> None:
    """A run that gets Ctrl-C as it is about to store its second hour of features."""
    store, hours = BlockArray.write, []

    def store_or_stop(array: BlockArray, block: int, *content: Any) -> None:
        if array.location.name == "features":
            if hours:
                raise KeyboardInterrupt
            hours.append(block)
        store(array, block, *content)

    with mock.patch.object(BlockArray, "write", store_or_stop), suppress(KeyboardInterrupt):
        ictal.score(inputs, output, workers=1, **QUIETLY)
    if json.loads((output / "run.json").read_text(encoding="utf-8"))["status"] != "running":
        sys.exit("The run was not interrupted; make_interrupted must stop it another way.")


def make_scoring(scratch: Path, kept: Path) -> None:
    cohort = kept / "cohort"
    ictal.score(cohort, kept / "score", **QUIETLY)
    make_interrupted(cohort, kept / "interrupted")
    ictal.screen(cohort, kept / "screen", **QUIETLY)
    ictal.features(cohort, kept / "features.zarr", quiet=True)
    for folder in FILE_STARTS:
        shutil.copytree(kept / folder, scratch / "grown", dirs_exist_ok=True)
    ictal.score(scratch / "grown", scratch / "grown-score", **QUIETLY)
    shutil.copy(scratch / "grown-score/seizures.csv", kept / "grown-seizures.csv")


def make_validation(scratch: Path, kept: Path) -> None:
    rats = scratch / "rats"
    labels = ictal.simulate(rats, animals=2, hours=1.5, channels=2, rate=100, seed=3, quiet=True)
    options = {"scheme": "leave-one-out", **TRAINING, **QUIETLY}
    ictal.validate(rats, kept / "validate", labels=labels, **options)


def make_methods(scratch: Path, kept: Path) -> None:
    """Only the slice of `coupling` and `states` is kept; the other recordings are gone."""
    one = {"animals": 1, "seed": 3, "quiet": True}
    ictal.simulate(scratch / "slices", kind="slice-discharges", hours=0.2, rate=1000, **one)
    ictal.detect(scratch / "slices", kept / "detect", stimulus="stim", event_figures=0, **QUIETLY)
    ictal.simulate(scratch / "patched", kind="slice-states", hours=0.1, rate=600, **one)
    ictal.ingest(scratch / "patched", kept / "slice.zarr", channels="LFP", quiet=True)
    ictal.coupling(kept / "slice.zarr", kept / "coupling", **COUPLING, **QUIETLY)
    ictal.states(kept / "slice.zarr", kept / "states", **QUIETLY)
    patients = scratch / "patients"
    labels = ictal.simulate(patients, kind="onset", hours=0.07, channels=8, **one)
    regions = patients / "regions.csv"
    ictal.onset(patients, kept / "onset", labels=labels, regions=regions, figures=False, **QUIETLY)


def make_commands(scratch: Path, kept: Path) -> None:
    make_rat(scratch, kept)
    make_scoring(scratch, kept)
    make_validation(scratch, kept)
    make_methods(scratch, kept)


def review(folder: Path, *changes: dict[str, Any]) -> None:
    """Made by this script: one change to each of the first events, as the page would send it."""
    api = open_api(Location(folder), types="focal", reviewer="script")
    for event, change in zip(api.events(near_misses=False)["events"], changes, strict=False):
        api.change({"id": event["id"], "revision": event["revision"]} | change)
    write_results(Location(folder))


def audit(folder: Path, size: int) -> None:
    """Made by this script: it sees a seizure in the detections of the sample, and nowhere else."""
    api = open_api(Location(folder), audit=size)
    events = api.events(near_misses=False)["events"]
    for event, stretch in zip(events, api.session.sample.shown, strict=True):
        if event["decision"] == "unreviewed":
            word = "accepted" if stretch.row >= 0 else "rejected"
            api.change({"id": event["id"], "revision": event["revision"], "decision": word})
    write_results(Location(folder))


def make_trial(scratch: Path, kept: Path) -> None:
    """Its recordings are gone, but for the tables that describe them."""
    trial = scratch / "trial-recordings"
    ictal.simulate(trial, kind="trial", animals=6, hours=1.5, seed=1, quiet=True)
    shutil.copy(trial / "simulation.json", kept)
    ictal.score(trial, kept / "trial", protocol=trial / "protocol.toml", **QUIETLY)
    graded = {"decision": "accepted", "grade": 4, "seizure_type": "focal", "note": "a note"}
    review(kept / "trial", graded, {"decision": "rejected"}, {"decision": "unsure"})
    audit(kept / "trial", 12)


def make_nights(scratch: Path, kept: Path) -> None:
    """Results and a store of two nights whose files are gone, and the third night's file."""
    make_rat(scratch, scratch)
    names = ["cohort/rat01/rat01_3600.edf", "cohort/rat01/rat01_4100.edf"]
    for night, name in enumerate([*names, "later/rat01/rat01_4600.edf"]):
        for folder in (scratch / "all-nights", scratch / f"night-{night}"):
            (folder / "rat01").mkdir(parents=True, exist_ok=True)
            shutil.copy2(scratch / name, folder / "rat01")
    for night in (scratch / "night-0", scratch / "night-1"):
        ictal.score(night, kept / "nightly", append=True, **QUIETLY)
        ictal.ingest(night, kept / "nightly.zarr", append=True, quiet=True)
        shutil.rmtree(night)
    shutil.move(scratch / "night-2", kept / "tonight")
    ictal.score(scratch / "all-nights", scratch / "all-results", **QUIETLY)
    shutil.copy(scratch / "all-results/seizures.csv", kept / "all-seizures.csv")
    ictal.score(kept / "nightly.zarr", kept / "audited", **QUIETLY)
    audit(kept / "audited", AUDIT)  # one that can go on, since its recordings are kept
    (kept / "all-samples.json").write_text(json.dumps(facts_of_samples(scratch / "all-nights")))


def peak(windows: Any, sample_rate: float) -> Any:
    """A user's own feature."""
    return abs(windows).max(axis=1)


def make_later_models(scratch: Path, kept: Path) -> None:
    from sklearn.linear_model import LogisticRegression

    training = {"labels": scratch / "labels.csv", "folds": 2, "quiet": True}
    cohort, tonight = scratch / "cohort", kept / "tonight"
    model = ictal.train(cohort, kept / "peak.json", extra_features=[peak], **training)
    ictal.score(tonight, kept / "own-features", model=model, **QUIETLY)
    model = ictal.train(cohort, classifier=LogisticRegression(max_iter=1000), **training)
    ictal.score(tonight, kept / "own-classifier", model=model, **QUIETLY)
    one = {"animals": 1, "hours": 0.1, "channels": 1, "rate": 200, "seed": 1, "quiet": True}
    ictal.simulate(scratch / "absent", kind="absence", **one)
    ictal.ingest(scratch / "absent", kept / "absence.zarr", quiet=True)
    ictal.score(kept / "absence.zarr", kept / "absence", model="absence", **QUIETLY)


def make_measures(scratch: Path, kept: Path) -> None:
    options = {"labels": kept / "nightly/seizures.csv", "lights": "07:00-19:00", **QUIETLY}
    ictal.spectra(kept / "nightly.zarr", kept / "spectra", bands="theta=4-8,beta=13-30", **options)
    ictal.spikes(kept / "nightly.zarr", kept / "spikes", threshold=4, **options)
    quick = {"seconds": 0.01, "device": "cpu", "price": 1, **QUIETLY}
    ictal.bench(kept / "bench.json", inputs=kept / "tonight", **quick)


def make_reviewed_methods(scratch: Path, kept: Path) -> None:
    """Only the slice of `coupling` and `states` is kept; the other recordings are gone."""
    one = {"animals": 1, "seed": 3, "quiet": True}
    ictal.simulate(scratch / "slices", kind="slice-discharges", hours=0.2, rate=1000, **one)
    ictal.detect(scratch / "slices", kept / "detect", stimulus="stim", event_figures=0, **QUIETLY)
    # None of these needs the event measured again, which would take the recording.
    changes = {"note": "a note"}, {"decision": "accepted", "grade": 0}, {"event_class": "artifact"}
    review(kept / "detect", *changes)
    ictal.simulate(scratch / "patched", kind="slice-states", hours=0.1, rate=600, **one)
    ictal.ingest(scratch / "patched", kept / "slice.zarr", channels="LFP", quiet=True)
    ictal.coupling(kept / "slice.zarr", kept / "coupling", **COUPLING, **QUIETLY)
    phases = {"phase_hz": "1-8", "phase_sets": "1-6", "analyses": "omission"}
    ictal.states(kept / "slice.zarr", kept / "states", **phases, **QUIETLY)
    review(kept / "states", {"decision": "accepted", "grade": 0})


def make_studies(scratch: Path, kept: Path) -> None:
    make_trial(scratch, kept)
    make_nights(scratch, kept)
    make_later_models(scratch, kept)
    make_measures(scratch, kept)
    make_reviewed_methods(scratch, kept)
    for figures in list(kept.rglob("figures")):  # `-commands.zip` has some, and they are large
        shutil.rmtree(figures)


#: What follows the version in an archive's name, and what fills the archive.
ARCHIVES = {".zip": make_formats, "-commands.zip": make_commands, "-studies.zip": make_studies}


def pack(make: Callable[[Path, Path], None]) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        (kept := scratch / "kept").mkdir()
        make(scratch, kept)
        for file in list(kept.rglob("headers")):  # they hold paths, and only save time
            file.unlink()
        for file in [*kept.rglob("*.json"), *kept.rglob("protocol.toml")]:
            text = file.read_text(encoding="utf-8")
            for folder in (kept, scratch):
                text = text.replace(folder.as_posix(), HOME)
            # A protocol keeps a true checksum, and is left so: its recordings have "moved".
            is_protocol = file.suffix == ".toml"
            file.write_bytes(sealed(text.splitlines()[1:]) if is_protocol else text.encode())
        for file in kept.rglob("*"):
            if file.is_file() and scratch.name.encode() in file.read_bytes():
                sys.exit(f"{file.relative_to(kept)} holds a path of this computer; replace it.")
        return Path(shutil.make_archive(str(scratch / "archive"), "zip", kept)).read_bytes()


def unpack(archive: Path, folder: Path) -> Path:
    """The archive's files as they would be had they been made in `folder`."""
    shutil.unpack_archive(archive, folder)
    for file in folder.rglob("*.json"):
        text = file.read_text(encoding="utf-8")
        file.write_text(text.replace(HOME, folder.as_posix()), encoding="utf-8")
    for file in folder.rglob("*.edf"):
        os.utime(file, ns=(MODIFIED, MODIFIED))
    return folder


def archives(ending: str) -> list[Path]:
    """Every version's archive with this one of the endings in `ARCHIVES`."""
    others = tuple(other for other in ARCHIVES if len(other) > len(ending))
    return sorted(file for file in RELEASED.glob(f"*{ending}") if not file.name.endswith(others))


def main(folder: Path = RELEASED) -> None:
    """Make those of this version's archives that are missing, and never replace one."""
    wanted = {folder / f"{ictal.__version__}{ending}": make for ending, make in ARCHIVES.items()}
    packed = {archive: pack(make) for archive, make in wanted.items() if not archive.exists()}
    if not packed:
        sys.exit(f"{folder} holds what {ictal.__version__} promised; raise the version first.")
    for archive in wanted:
        if archive in packed:
            archive.write_bytes(packed[archive])
        print(f"{'Wrote' if archive in packed else 'Kept'} {archive}.")


if __name__ == "__main__":
    main()
