import pickle

import pytest

from ictal import IctalError
from ictal.io.locations import Location
from support.open_files import held_open


@pytest.mark.parametrize("spelling", ["out", "~/out"])
def test_a_location_means_the_same_place_in_another_process(spelling, tmp_path, monkeypatch):
    def be_in(folder):
        folder.mkdir()
        monkeypatch.chdir(folder)
        for name in ("HOME", "USERPROFILE"):
            monkeypatch.setenv(name, str(folder))

    be_in(tmp_path / "caller")
    sent = pickle.dumps(Location(spelling))
    be_in(tmp_path / "worker")
    there = Location(pickle.loads(pickle.dumps(pickle.loads(sent))))
    (there / "a" / "b").write_bytes(b"block")
    assert (tmp_path / "caller/out/a/b").read_bytes() == b"block"
    assert not list((tmp_path / "worker").iterdir())
    with pytest.raises(IctalError, match=rf"^{spelling}.absent could not be read"):
        (there / "absent").read_bytes()


def test_a_file_url_is_its_path_with_or_without_a_drive():
    assert str(Location("file:///data/a.edf")) == "/data/a.edf"
    assert str(Location("file:///C:/data/a.edf")) == "C:/data/a.edf"


def test_a_file_that_is_open_on_windows_is_waited_for_or_left_whole(tmp_path, monkeypatch):
    file = tmp_path / "daily.csv"
    with held_open(monkeypatch, file, attempts=2):
        Location(file).write_bytes(b"first")
    with held_open(monkeypatch, file), pytest.raises(IctalError, match="close any program"):
        Location(file).write_bytes(b"second")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"first"]
