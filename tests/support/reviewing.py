"""A small scored cohort, and a client that asks the review server what the page would."""

import base64
import json
from functools import partial

import numpy as np
import pandas as pd

import ictal
from ictal.intervals import Intervals
from ictal.io.locations import Location
from ictal.reporting.review.api import ReviewApi
from ictal.reporting.review.server import create_app
from ictal.reporting.review.session import ReviewSession
from ictal.results.declaration import declaration
from ictal.results.events import seizure_table
from ictal.results.folder import Results, checksums
from ictal.results.quality import QUALITY, quality_table
from ictal.results.tables import write_table
from ictal.scoring.results import NEAR_MISSES
from support.scoring import record, signal, write_files

MARKUP = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"
#: The recordings begin at 22:00, so the last of these is on the second day.
SEIZURES = [(1003.0, 1037.0), (3585.0, 3625.0), (5000.0, 5060.0), (8003.0, 8037.0)]
SECONDS = 3 * 3600
#: So that these tests do not move with the built-in model.
LINE_LENGTH = partial(ictal.screen, deviations=2.5)


def samples(animal):
    values = signal(SECONDS, SEIZURES, channels=2, seed=animal)
    values[:, 200_000:202_000] = (1.6 * values[:, 200_000:202_000]).round()  # a near miss
    return values


def scored_cohort(folder):
    for animal in range(2):
        write_files(folder / f"cohort/cage{animal}", samples(animal), range(0, SECONDS + 1, 3600))
    (folder / "subjects.csv").write_text(
        f"file,subject,group\ncage0/*,{MARKUP},vehicle\ncage1/*,rat7,levetiracetam\n"
    )
    assert len(score(folder, folder / "scored")) == 2 * len(SEIZURES)
    return folder


def score(folder, output, method=LINE_LENGTH, **options):
    options |= {"subjects": folder / "subjects.csv", "quiet": True, "report": False}
    return method(folder / "cohort", output, **options)


class Client:
    def __init__(self, results, **options):
        session = ReviewSession(Location(results))
        self.http = create_app(ReviewApi(session, **options), "token").test_client()

    def get(self, name, **query):
        return self.http.get(f"/token/api/{name}", query_string=query).json

    def events(self, track=None, **query):
        return [e for e in self.get("events", **query)["events"] if track in (None, e["track"])]

    def view(self, track, start, stop, width=500, **query):
        return self.get("view", track=track, start=start, stop=stop, width=width, **query)

    def post(self, **body):
        return self.http.post("/token/api/change", json=body)

    def change(self, event, **changes):
        """Returns the event as it then stands."""
        answer = self.post(id=event["id"], revision=event["revision"], **changes)
        assert answer.status_code == 200, answer.json
        return next((e for e in answer.json["events"] if e["id"] == event["id"]), None)


def journal(results):
    """Each line that was saved, read without ictal."""
    file = results / "decisions.jsonl"
    lines = file.read_text(encoding="utf-8").splitlines()[1:] if file.exists() else []
    return [json.loads(line) for line in lines]


def unpacked(text, dtype="<f4"):
    return np.frombuffer(base64.b64decode(text), dtype)


def put_table(results, name, table):
    """Write a table into a scored folder as its run would have, or with None take it away."""
    run = record(results)
    run["files"] = [file for file in run["files"] if file != name]
    if table is None:
        (results / name).unlink(missing_ok=True)
    else:
        write_table(Location(results / name), table)
        run["files"].append(name)
    run["checksums"] = checksums(declaration(run["command"]), Location(results), run["files"])
    Location(results / "run.json").write_json(run)


def put_faults(results, faults):
    """`faults` gives some subjects' rows of channel, onset, offset, problem and scored."""
    tables = [quality_table(r, faults.get(r.subject, [])) for r in Results(results).recordings]
    put_table(results, QUALITY, pd.concat(tables))


def put_near_misses(results, subject, rows):
    """Each row is an onset, an offset and a reason, in order of time. They show on channel B."""
    recording = next(r for r in Results(results).recordings if r.subject == subject)
    times = Intervals.of(row[:2] for row in rows)
    table = seizure_table(recording, times, [0.9] * len(rows), [["B"]] * len(rows))
    put_table(results, NEAR_MISSES, table.assign(reason=[row[2] for row in rows]))
