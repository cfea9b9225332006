"""A reviewer who knows the truth, and answers an audit through the calls that the page makes."""

from ictal.intervals import Intervals

LEAST_SEEN = 2.0  # seconds of a seizure that a stretch must hold


def truth_of(labels):
    return {name: Intervals(own.onset, own.offset) for name, own in labels.groupby("subject")}


def seizures_in(stretch, truth):
    own = truth.get(stretch.subject, Intervals())
    return [(a, b) for a, b in own if min(b, stretch.stop) - max(a, stretch.start) >= LEAST_SEEN]


def stretches_of(api):
    """Each as the page is told of it, and as it was drawn."""
    events = [e for e in api.events(near_misses=False)["events"] if e["id"].count("-") == 2]
    return list(zip(events, api.session.sample.shown, strict=True))


def answer(api, truth, *, marks=False, first=None):
    """One who `marks` drags each seizure's edges and draws any second; another presses keys."""
    for event, stretch in stretches_of(api)[:first]:
        if event["decision"] != "unreviewed":
            continue
        seen = seizures_in(stretch, truth)
        edges = [{"onset": a - stretch.start, "offset": b - stretch.start} for a, b in seen]
        asked = {"id": event["id"], "revision": event["revision"]}
        asked |= edges[0] if seen and marks else {}
        api.change(asked | {"decision": "accepted" if seen else "rejected"})
        for second in edges[1:] if marks else []:
            api.change({"track": event["track"], "channel": 0} | second)
