"""A recording as it is while it is copied or written, held to the finished one."""

import os
import random

import numpy as np

from ictal.errors import Unfinished, collect_warnings
from ictal.io.formats import PlainOptions, describe
from ictal.io.recording import Recording

#: ICTAL_CUTS sets at how many seeded places each file is cut, besides the usual ones.
CUTS = int(os.environ.get("ICTAL_CUTS", 6))
#: Last samples that cannot be shown to be whole: a number's digits, a clock's messages, or the
#: one by which a channel's file may be short through rounding.
UNSURE = {".csv": 1, ".ndf": 8, ".rhd": 1, ".rhs": 1}
PLAIN = PlainOptions(100, 2, "int16")


def described(path):
    """As a nightly run takes it."""
    with collect_warnings(held_back=True):
        source = describe(path, PLAIN)
    source.check_settled()
    return Recording.of(source, "rat")


def samples(recording, like=None):
    """By channel, at the times that `like` has."""
    like, found = like or recording, {}
    with collect_warnings(held_back=True):
        for index, name in enumerate(like.names):
            channel = recording.take([recording.names.index(name)])
            ranges = like.take([index]).sample_ranges
            found[name] = np.hstack([[], *(channel.read_samples(*run)[0] for run in ranges)])
    return found


def cuts(size):
    """Half of them crowd towards the start, where the header is."""
    chance = random.Random(size)
    places = [chance.randrange(size) for _ in range(CUTS // 2)]
    places += [int(size ** chance.random()) for _ in range(CUTS // 2)]
    return sorted({1, size - 1, *places} - {0, size})


def check_growing(path, file=None, *, places=None, fill=False):
    """Cut `file`, which is `path` or a companion. Gives how many of the cuts could be read.

    With `fill`, zeros stand for the rest of it. A place of None takes it away.
    """
    file, read, unsure = file or path, 0, UNSURE.get(path.suffix, 0)
    content, finished = file.read_bytes(), described(path)
    for place in places or cuts(len(content)):
        file.unlink()
        if place is not None:
            file.write_bytes(content[:place].ljust(len(content) * fill, b"\0"))
        try:
            early = described(path)
            before = samples(early)
        except Unfinished as error:
            assert str(error).count("; ") == 1, error
            continue
        except Exception as error:
            error.add_note(f"{file.name} was cut at {place} of {len(content)}")
            raise
        finally:
            file.write_bytes(content)
        read += 1
        where = f"{file.name} was cut at {place} of {len(content)}"
        assert early.start == finished.start, where
        assert early.channels == finished.channels, where
        after, expected = samples(early), samples(finished, early)
        for name, values in before.items():
            known = ~np.isnan(values)  # one channel may be ahead of another
            known[max(len(known) - unsure, 0) :] = False
            np.testing.assert_array_equal(values[known], expected[name][known], where)
            np.testing.assert_array_equal(values[known], after[name][known], where)
    return read
