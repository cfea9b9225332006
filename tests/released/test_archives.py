"""Every release has its archives, they hold every format, and their script replaces none."""

import ast
import importlib
import re
import zipfile
from pathlib import Path

import pytest

import ictal
import record_release
from ictal.io.recording import RECORDING_FORMAT
from record_release import ARCHIVES, RELEASED, archives


def test_this_version_has_an_archive():
    names = [f"{ictal.__version__}{ending}" for ending in ARCHIVES]
    assert [name for name in names if not (RELEASED / name).exists()] == []


def test_every_release_has_each_archive():
    first, second, third = ({f.name.removesuffix(end) for f in archives(end)} for end in ARCHIVES)
    assert first == second == third | {"0.1.0"}


def formats_written():
    """The name and every version in each call of `format_stamp` or `StoredFormat`."""
    package = Path(ictal.__file__).parent
    for file in package.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        if not re.search(r"(format_stamp|StoredFormat)\(", text):
            continue
        name = ".".join(file.relative_to(package.parent).with_suffix("").parts)
        constants = vars(importlib.import_module(name.removesuffix(".__init__")))
        for call in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call)):
            prefix = {"format_stamp": "", "StoredFormat": "ictal "}.get(ast.unparse(call.func))
            if prefix is None or ast.unparse(call.args[1]) == "self.version":  # StoredFormat's own
                continue
            versions = set(numbers_in(call.args[1], constants))
            assert versions, f"{name}: name the versions of {ast.unparse(call)} by constants"
            kind = prefix + eval(ast.unparse(call.args[0]), constants)
            yield from ((kind, version) for version in versions)


def numbers_in(expression, constants):
    for node in ast.walk(expression):
        value = constants.get(node.id) if isinstance(node, ast.Name) else getattr(node, "value", 0)
        values = value.values() if isinstance(value, dict) else [value]
        yield from (each for each in values if isinstance(each, int) and each)


def formats_archived():
    for archive in RELEASED.glob("*.zip"):
        with zipfile.ZipFile(archive) as files:
            for name in files.namelist():
                if name.endswith((".json", ".jsonl", ".toml")):
                    text = files.read(name).decode()
                    stamp = r"format\W+(ictal [\w ]+)\W+format_version\W+(\d+)"
                    yield from ((kind, int(number)) for kind, number in re.findall(stamp, text))
                    if name.endswith("/recordings.json"):  # which does not name its format
                        numbers = re.findall(r"format_version\W+(\d+)", text)
                        yield from (("recordings.json", int(number)) for number in numbers)


def test_every_format_that_is_written_is_in_an_archive():
    written = {*formats_written(), ("recordings.json", RECORDING_FORMAT)}
    assert {("ictal model", 3), ("ictal states model", 1), ("ictal design", 1)} <= written
    assert sorted(written - set(formats_archived())) == []


def fill(scratch, kept):
    (kept / "run.json").write_text(f'["{kept.as_posix()}/a.edf", "{scratch.as_posix()}/b.edf"]')


@pytest.fixture
def places(monkeypatch, tmp_path):
    """Where the script writes its small archives."""
    monkeypatch.setattr(record_release, "ARCHIVES", dict.fromkeys(ARCHIVES, fill))
    return [tmp_path / f"{ictal.__version__}{ending}" for ending in ARCHIVES]


@pytest.mark.parametrize("there", range(len(ARCHIVES)))
def test_only_the_missing_archives_are_made(places, there, tmp_path):
    places[there].write_bytes(b"promised")
    record_release.main(tmp_path)
    assert places[there].read_bytes() == b"promised"
    with zipfile.ZipFile(places[there - 1]) as made:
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
