"""What a URL among the inputs names: files, folders or stores, found in few requests."""

from __future__ import annotations

from fnmatch import fnmatchcase
from itertools import accumulate

from ictal.errors import IctalError
from ictal.io.formats import FORMATS, suffix_of
from ictal.io.locations import WILDCARD, Location
from ictal.io.remote_files import RemoteFile
from ictal.io.waiting import each


class RemoteFolder:
    """All that lies below a prefix, by the same plain-text paths as a disk's files have."""

    def __init__(self, location: Location, entries: dict[str, str]) -> None:
        self.root, self._location = str(location).rstrip("/"), location
        self._folders = {self.root: entries}
        below = [name for name, stamp in entries.items() if not stamp and not _is_closed(name)]
        listings = each(lambda name: (location / name).stamps(), below)
        for top, stamps in zip(below, listings, strict=True):
            for path, stamp in stamps.items():
                folder, (*inner, name) = f"{self.root}/{top}", path.split("/")
                for step in inner:
                    self._folders.setdefault(folder, {})[step] = ""
                    folder += f"/{step}"
                self._folders.setdefault(folder, {}).setdefault(name, stamp)

    def entries(self, folder: str) -> list[tuple[str, str, bool]]:
        """Each one's name, its path, and whether it is a folder."""
        found = self._folders.get(folder, {})
        return [(name, f"{folder}/{name}", not stamp) for name, stamp in found.items()]

    def holds(self, folder: str, name: str) -> bool:
        return name in self._folders.get(folder, {})

    def location(self, path: str) -> Location:
        below = path[len(self.root) + 1 :]
        return self._location / below if below else self._location

    def file(self, path: str) -> RemoteFile:
        folder, _, name = path.rpartition("/")
        return RemoteFile(self.location(path), self._folders[folder][name])


def named_by(url: Location) -> list[RemoteFile | RemoteFolder | Location]:
    """A pattern names what it matches, as in a shell. A store is given as its Location."""
    return each(_what_is_at, _matches(url) or [(url, "")])


def _what_is_at(place: tuple[Location, str]) -> RemoteFile | RemoteFolder | Location:
    location, stamp = place
    if stamp or (suffix_of(location.name) in FORMATS and (stamp := location.stamp())):
        return RemoteFile(location, stamp)
    if location.name.endswith(".zarr") or location.is_zarr():
        return location
    if entries := location.entries():
        return RemoteFolder(location, entries)
    if stamp := location.stamp():
        return RemoteFile(location, stamp)
    cause = "matches nothing" if WILDCARD.search(str(location)) else "does not exist"
    raise IctalError(f"{location} {cause}; check the address.")


def _matches(pattern: Location) -> list[tuple[Location, str]]:
    """Each with its stamp."""
    steps: list[str] = []
    while WILDCARD.search(str(pattern).partition("://")[2].partition("/")[2]):
        steps.insert(0, pattern.name)
        pattern = pattern.parent
    if steps[-1:] == ["**"]:
        steps[-1] = "*"  # a folder stands for all that is below it anyway
    found = [(pattern, "")] if steps else []
    for step in steps:
        folders = [place for place, stamp in found if not stamp]
        listings = each(_folders_below if step == "**" else Location.entries, folders)
        found = [
            (folder / name if name else folder, stamp)
            for folder, entries in zip(folders, listings, strict=True)
            for name, stamp in sorted(entries.items())
            if fnmatchcase(name, step) and (step.startswith(".") or not name.startswith("."))
        ]
    return found


def _folders_below(folder: Location) -> dict[str, str]:
    """With itself, under the empty name."""
    paths = (path.split("/")[:-1] for path in folder.stamps() if "/." not in path)
    inner = (name for path in paths for name in accumulate(path, "{}/{}".format))
    return dict.fromkeys(["", *inner], "")


def _is_closed(name: str) -> bool:
    """Whether its name says enough, which spares listing the many objects of a store."""
    return name.startswith(".") or name.endswith(".zarr")
