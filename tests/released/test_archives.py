"""Every release has both of its archives, and the script that makes them replaces neither."""

import zipfile

import pytest

import ictal
import record_release
from record_release import ARCHIVES, RELEASED, archives


def test_this_version_has_an_archive():
    names = [f"{ictal.__version__}{ending}" for ending in ARCHIVES]
    assert [name for name in names if not (RELEASED / name).exists()] == []


def test_every_release_has_both():
    one, other = ({file.name.removesuffix(end) for file in archives(end)} for end in ARCHIVES)
    assert one == other
    assert "0.1.0" in one


def fill(scratch, kept):
    (kept / "run.json").write_text(f'["{kept.as_posix()}/a.edf", "{scratch.as_posix()}/b.edf"]')


@pytest.fixture
def places(monkeypatch, tmp_path):
    """Where the script writes two small archives."""
    monkeypatch.setattr(record_release, "ARCHIVES", dict.fromkeys(ARCHIVES, fill))
    return [tmp_path / f"{ictal.__version__}{ending}" for ending in ARCHIVES]


@pytest.mark.parametrize("there", [0, 1])
def test_only_the_missing_archive_is_made(places, there, tmp_path):
    places[there].write_bytes(b"promised")
    record_release.main(tmp_path)
    assert places[there].read_bytes() == b"promised"
    with zipfile.ZipFile(places[1 - there]) as made:
        assert made.read("run.json") == b'["@HOME@/a.edf", "@HOME@/b.edf"]'


def test_a_recorded_version_is_refused(places, tmp_path):
    for place in places:
        place.write_bytes(b"promised")
    with pytest.raises(SystemExit, match="raise the version"):
        record_release.main(tmp_path)
    assert {place.read_bytes() for place in places} == {b"promised"}


def test_a_path_of_this_computer_is_not_archived():
    with pytest.raises(SystemExit, match=r"files\.csv holds a path"):
        record_release.pack(lambda scratch, kept: (kept / "files.csv").write_text(str(scratch)))
