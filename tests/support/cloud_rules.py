"""File systems in memory that enforce the rules of GCS and of Azure, and record each breach.

They follow the source of gcsfs and adlfs, which cannot be started without looking for a cloud.
"""

import threading
import time
from contextlib import contextmanager
from itertools import count

from fsspec import AbstractFileSystem
from fsspec.registry import _registry


class HttpError(Exception):
    def __init__(self, code, message):
        super().__init__(message)
        self.code = code


class _Strict(AbstractFileSystem):
    _lock, _versions = threading.RLock(), count(1)

    def breach(self, code, message):
        self.breaches.append(message)
        raise HttpError(code, message)

    def ls(self, path, detail=True, **_):
        top, found = self._strip_protocol(path) + "/", {}
        for name, (content, version) in self.objects.copy().items():
            step, slash, _ = name.removeprefix(top).partition("/")
            if name.startswith(top) and slash:
                found[top + step] = {"name": top + step, "type": "directory", "size": None}
            elif name.startswith(top):
                facts = {"type": "file", "size": len(content), self.version: str(version)}
                found[name] = {"name": name, **facts}
        if not found:
            raise FileNotFoundError(path)
        return list(found.values() if detail else found)

    def find(self, path, detail):
        if path in self.objects:  # each library answers in its own way
            return [path] if self.protocol == "az" else {path: self.info(path)}
        return super().find(path, detail=detail)

    def cat_file(self, path, start=None, end=None):
        if (found := self.objects.get(self._strip_protocol(path))) is None:
            raise FileNotFoundError(path)
        if start and start >= len(found[0]):
            raise HttpError(416, "The range is invalid")
        return found[0][start:end]

    def pipe_file(self, path, value, mode="overwrite"):
        with self._lock:
            if mode == "create" and path in self.objects:
                raise FileExistsError(path)
            self.change(path := self._strip_protocol(path))
            self.objects[path] = bytes(value), next(self._versions)

    def cp_file(self, path1, path2):
        self.pipe_file(path2, self.cat_file(path1))

    def rm_file(self, path):
        with self._lock:
            self.cat_file(path)
            self.change(path)
            del self.objects[path]

    def change(self, path):
        pass


class StrictGcs(_Strict):
    """One creation, update or deletion of an object in each `interval`, which GCS's is 1 s."""

    protocol, version, interval = "gs", "generation", 0.15

    def change(self, path):
        if time.monotonic() - self.changed.get(path, -1e9) < self.interval:
            self.breach(429, f"{path} exceeded the rate limit for object mutation operations")
        self.changed[path] = time.monotonic()


class StrictAzure(_Strict):
    protocol, version = "az", "etag"

    def cat_file(self, path, start=None, end=None):
        if (start or 0) < 0 or (end or 0) < 0:
            self.breach(400, f"A range of {path} counts from its end")
        return super().cat_file(path, start, end)

    def cp_file(self, path1, path2):
        self.breach(400, f"A copy of {path1} may still be pending when its source is removed")


@contextmanager
def installed(rules, monkeypatch):
    """An empty bucket's URL."""
    rules.objects, rules.changed, rules.breaches = {}, {}, []
    with monkeypatch.context() as patch:
        patch.setitem(_registry, rules.protocol, rules)
        yield f"{rules.protocol}://lab"
