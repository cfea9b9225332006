import pickle

import pytest

from ictal import IctalError
from ictal.io.locations import Location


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
