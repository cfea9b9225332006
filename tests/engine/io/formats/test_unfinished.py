"""Files that are still being copied or written give what is whole, or ask to be left for later."""

import importlib.util
import shutil
from pathlib import Path

import numpy as np
import pytest

import ictal
from ictal import IctalError, IctalWarning
from ictal.errors import Unfinished
from ictal.io.formats import FORMATS
from support import rig_files
from support.growing_files import check_growing, described
from support.recording_files import noise, write_abf, write_edf

TIMES = [0.25, 1.25, 10.5, 11.5, 100]


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize(
    ("claimed", "kind"), [(5, "EDF+D"), (-1, "EDF+C"), (0, "EDF+D"), (2, "EDF+D"), ("", "EDF+C")]
)
def test_edf_gives_exactly_its_whole_records(tmp_path, claimed, kind, fill):
    path = tmp_path / "a.edf"
    write_edf(path, noise(50, 2), per_record=10, times=TIMES, records=claimed, kind=kind)
    content, header, record = path.read_bytes(), 1024, 64
    assert check_growing(path, places=range(1, len(content), 23), fill=fill)
    for records in range(1, 5):
        cut = content[: header + records * record + 30]
        path.write_bytes(cut.ljust(len(content) * fill, b"\0"))
        assert np.diff(described(path).sample_ranges).sum() == 10 * records


def test_zeros_among_the_records_of_edf_do_not_hide_a_pause(tmp_path):
    path = write_edf(tmp_path / "a.edf", noise(50, 2), per_record=10, times=TIMES, kind="EDF+C")
    content = path.read_bytes()
    path.write_bytes(content[: 1024 + 128] + bytes(64) + content[1024 + 192 :])
    with pytest.raises(Unfinished, match="record 3 is all zeros"):
        described(path)


def test_a_dead_lead_is_not_taken_for_an_unfilled_copy(tmp_path):
    for times in (None, range(5)):
        path = write_edf(tmp_path / "a.edf", noise(500) * 0, times=times)
        assert list(described(path).segments) == [(0, 5)]


@pytest.mark.parametrize("header", [{"signals": 8000}, {"duration": 0}, {"version": "%PDF-1.4"}])
def test_a_damaged_edf_is_not_waited_for(tmp_path, header):
    with pytest.raises(IctalError) as caught:
        described(write_edf(tmp_path / "a.edf", noise(100), **header))
    assert not isinstance(caught.value, Unfinished)


def writers(format):
    """The module that tests a format, which has its writers."""
    path = Path(__file__).with_name(f"test_{format}.py")
    spec = importlib.util.spec_from_file_location(f"writers_of_{format}", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def saved(path, content):
    np.save(path, content) if path.suffix == ".npy" else path.write_bytes(content)
    return path


def biopac(folder, **options):
    own = writers("biopac")
    markers = [*own.BEGUN, (2000, b"apnd", own.NOON + 9000, "Segment 2")]
    channels = [(1, own.noise(4000)), (4, own.noise(1000))]
    return own.acq_file(folder / "a.acq", channels, markers, **options)


def pinnacle(folder):
    own = writers("pinnacle")
    channels = [own.eeg(own.counting(30), name) for name in ("EEG1", "EEG2")]
    return own.sirenia_file(folder / "a.pvfs", channels)


def nwb(folder):
    own = writers("nwb")
    return own.saved(folder / "a.nwb", file := own.session(), own.electrical(file))


def spike2(path):
    own = writers("spike2")
    own.write(path, {"A": (100, {0: own.A}), "B": (100, {0: own.B})})
    return path


def channels(write, folder, ending):
    write(folder / f"CH1{ending}", 1)
    return write(folder / f"CH0{ending}", 0)


def legacy(path, row):
    return writers("open_ephys").write_channel(path, path.stem, row)


def brainvision(folder, **options):
    own = writers("brainvision")
    marks = [own.FIRST, "New Segment,,1001,1,0,20240314100000000000"]
    return own.write(folder, marks=marks, **options)


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


REAL = [
    "formats/derived_nrec_minus1.bdf",
    "formats/test_subsecond.edf",
    "formats/test_0001.abf",
    "rigs/M1361626536.ndf",
    "rigs/r42_test.acq",
    "rigs/experiment_1.pvfs",
    "rigs/motor_units.smr",
    "rigs/open-ephys-legacy/100_example-data_CH1.continuous",
]
SWEEPS = [(0, 1000), (5000, 1000), (17000, 1000)]
WRITTEN = {
    "abf": lambda at: write_abf(at / "a.abf", noise(9000, 2)),
    "abf sweeps": lambda at: write_abf(at / "a.abf", noise(3000), sweeps=SWEEPS, mode=5),
    "abf events": lambda at: write_abf(at / "a.abf", noise(3000), sweeps=SWEEPS, mode=1),
    "rec": lambda at: write_edf(at / "a.rec", noise(3000)),
    "biopac": biopac,
    "biopac compressed": lambda at: biopac(at, compressed=True),
    "pinnacle": pinnacle,
    "nwb": nwb,
    "smr": lambda at: spike2(at / "a.smr"),
    "smrx": lambda at: spike2(at / "a.smrx"),
    "intan": lambda at: (own := writers("intan")).write(at / f"{own.NAME}.rhd", own.RHD),
    "intan by type": lambda at: (own := writers("intan")).write_apart(
        at / own.NAME, own.RHD, False
    ),
    "intan by channel": lambda at: (own := writers("intan")).write_apart(
        at / own.NAME, own.RHS, True
    ),
    "open ephys": lambda at: writers("open_ephys").write(at / "r"),
    "open ephys legacy": lambda at: channels(legacy, at, ".continuous"),
    "neuralynx": lambda at: channels(writers("neuralynx").write, at, ".ncs"),
    "brainvision": brainvision,
    "plx": lambda at: rig_files.write_plx(at / "a.plx"),
    "edr": lambda at: rig_files.write_edr(at / "a.edr"),
    "wcp": lambda at: rig_files.write_wcp(at / "a.wcp"),
    "trc": lambda at: rig_files.write_trc(at / "a.trc"),
    "axograph": lambda at: rig_files.write_axograph(at / "a.axgx"),
    "nix": lambda at: rig_files.write_nix(at / "a.nix"),
    "labchart": lambda at: saved(
        at / "a.txt", "".join(writers("labchart").block(at=t) for t in (0, 99)).encode()
    ),
    "csv": lambda at: saved(at / "a.csv", lines([("L", "R"), *noise(300, 2).T])),
    "npy": lambda at: saved(at / "a.npy", noise(300, 2).T.copy()),
    "npy by channel": lambda at: saved(at / "a.npy", noise(300, 2)),
    "raw": lambda at: saved(at / "a.bin", noise(600).tobytes()),
}


@pytest.mark.parametrize("format", WRITTEN)
def test_every_format_gives_what_is_whole_or_waits(tmp_path, format):
    path = WRITTEN[format](tmp_path)
    for file in sorted(each for each in tmp_path.rglob("*") if each.is_file()):
        check_growing(path, file, places=[1, file.stat().st_size // 3] if file != path else None)


@pytest.mark.parametrize("name", REAL)
def test_a_real_file_gives_what_is_whole_or_waits(data, tmp_path, name):
    assert check_growing(shutil.copyfile(data / name, tmp_path / Path(name).name))


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("brainvision", "a.eeg"),
        ("brainvision", "a.vmrk"),
        ("intan by type", "amplifier.dat"),
        ("intan by channel", "amp-A-001.dat"),
        ("open ephys", "continuous.dat"),
        ("open ephys", "sync_messages.txt"),
    ],
)
def test_a_companion_that_has_not_arrived_is_waited_for(tmp_path, format, name):
    path = WRITTEN[format](tmp_path)
    assert not check_growing(path, next(tmp_path.rglob(name)), places=[None])


@pytest.mark.parametrize(
    "format", ["abf", "rec", "intan", "neuralynx", "plx", "edr", "trc", "labchart", "csv", "npy"]
)
def test_most_of_a_file_is_not_waited_for(tmp_path, format):
    path = WRITTEN[format](tmp_path)
    assert check_growing(path, places=[path.stat().st_size * 9 // 10 + 1])


@pytest.mark.parametrize("format", ["abf sweeps", "abf events", "biopac", "biopac compressed"])
def test_times_that_are_still_zeros_are_waited_for(tmp_path, format):
    assert not check_growing(WRITTEN[format](tmp_path), places=[9000], fill=True)


def test_a_start_that_has_lost_a_digit_is_not_believed(tmp_path):
    messages = (path := WRITTEN["open ephys"](tmp_path)).with_name("sync_messages.txt")
    assert not check_growing(path, messages, places=[messages.stat().st_size - 2])


def test_what_a_nightly_run_waits_for_is_otherwise_saved(tmp_path):
    path = biopac(tmp_path)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(Unfinished, match="markers that date it"):
        described(path)
    with pytest.warns(IctalWarning, match="cut short"):
        assert ictal.open(path).start is None


@pytest.mark.parametrize("ending", sorted(FORMATS.keys() - {".bin", ".dat", ".raw"}))
def test_another_kind_of_file_is_not_waited_for(tmp_path, ending):
    with pytest.raises(IctalError) as caught:
        described(
            saved(tmp_path / "a.bin", b"%PDF-1.4 a note\n" * 2000).rename(tmp_path / f"a{ending}")
        )
    assert not isinstance(caught.value, Unfinished)
