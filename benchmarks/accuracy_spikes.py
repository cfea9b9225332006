"""The figures of docs/spikes.md: precision and recall, and what is found in quiet recordings.

No seed here guided the method, but the real backgrounds did. Those need ICTAL_DATA, and
`python benchmarks/accuracy_spikes.py quiet.png` also draws what is found in them.
"""

import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import ictal
from harness import public_data
from ictal.intervals import HOUR, Intervals
from ictal.reporting.style import new_figure
from ictal.simulation import cohort, faults
from ictal.simulation.subjects import Design

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import spike_signals as signals

SEED, RATES = 12_000, (100, 250, 400, 512, 1000, 2000)
#: A plain spike is this many times its background's rms.
PLAIN = 5
#: Shapes, their durations in seconds, and their heights in the background's rms.
KINDS = {
    "spikes of 20-70 ms": (("bell", "triangle", "biphasic", "triphasic"), (0.02, 0.07), (6, 12)),
    "sharp waves of 70-200 ms": (("bell", "triangle", "biphasic"), (0.07, 0.2), (6, 12)),
    "spike and wave": (("spike and wave",), (0.02, 0.07), (6, 12)),
    "small spikes": (("bell", "triangle", "biphasic", "triphasic"), (0.02, 0.07), (3, 5)),
}


def four_faults(random: np.random.Generator) -> tuple[str, ...]:
    return faults.fault_names(random.choice(faults.FAULTS, 4, replace=False))


def tally(found: signals.Searched, true: np.ndarray, channel: str, **kinds: np.ndarray) -> Counter:
    """Recall is of the spikes in the scored time of their own channel."""
    right, got = signals.matched(found.spikes.time, true)
    scored = found.lost(channel=channel).index(true) < 0
    counts = Counter(found=len(right), right=right.sum(), true=len(true), scored=scored.sum())
    counts["hours"] = found.hourly.hours_scored.sum()
    for name, flags in kinds.items():
        counts[name], counts[f"{name} found"] = (flags & scored).sum(), (flags & scored & got).sum()
    return counts


def show(title: str, counts: Counter, *kinds: str) -> None:
    precision, wrong = counts["right"] / counts["found"], counts["found"] - counts["right"]
    print(f"{title}: precision {precision:.3f}, {wrong / counts['hours']:.1f} false an hour")
    print(f"    {counts['scored'] / counts['true']:.0%} of spikes, {counts['hours']:.0f} h scored")
    for kind in kinds:
        recall = counts[f"{kind} found"] / counts[kind]
        print(f"    recall of {kind}: {recall:.3f} of {counts[kind]}")


def simulators_spikes(title: str, first_seed: int, *, faulty: bool, sleep: bool) -> None:
    """Thirty animals for 3 h, with the simulator's seizures and look-alikes."""
    totals = {"with labels": Counter(), "without labels": Counter()}
    for seed in range(first_seed, first_seed + 30):
        random, rate = np.random.default_rng(seed), RATES[seed % len(RATES)]
        design = Design(1, 3, 2, rate, seed, True, sleep, four_faults(random) if faulty else ())
        (life,) = cohort.lives(design)
        step = np.abs(life.animal.gains).min() / 200  # as a 16-bit file would hold them
        x = step * np.round(life.samples(0, design.seconds * rate) / step)
        true, focus = life.spikes(), life.animal.focus
        brain = pd.Series(life.background.brain(0, design.seconds * rate)[focus])
        rms = brain.rolling(4 * rate, 1, center=True).std().to_numpy()
        plain = true["size"].to_numpy() >= PLAIN * rms[(true.time * rate).astype(int)]
        alive = faults.dead_time(life.faults, [focus]).index(true.time) < 0
        labels = pd.DataFrame(
            [("rat", each.onset, each.offset) for each in life.seizures],
            columns=["subject", "onset", "offset"],
        )
        for total, given in zip(totals.values(), (labels, None), strict=True):
            found = signals.search(x, rate, labels=given)
            kinds = {"all": alive, "plain ones": alive & plain}
            total.update(tally(found, true.time.to_numpy(), "AB"[focus], **kinds))
    for name, total in totals.items():
        show(f"{title}, {name}", total, "all", "plain ones")


def added_spikes(random: np.random.Generator, x: np.ndarray, rate: float, faulty: bool) -> Counter:
    """Every 8 s a spike and a look-alike, in a background of unit rms."""
    seconds = int(len(x) / rate)
    times = signals.spread(random, seconds, 4)
    true, kinds = times[::2], random.choice(list(KINDS), len(times[::2]))
    for time, kind in zip(true, kinds, strict=True):
        shapes, durations, heights = KINDS[kind]
        duration = max(random.uniform(*durations), 5 / rate)
        height = random.uniform(*heights) * random.choice([-1, 1])
        signals.add_spikes(x, rate, [time], height, random.choice(shapes), duration)
    others = list(signals.look_alikes(random, rate).values())
    for time in times[1::2]:
        height = random.uniform(5, 20) * random.choice([-1, 1])
        signals.add(x, rate, time, others[random.integers(len(others))], height)
    x, spoiled = x[None].astype(np.float32), []
    if faulty:
        rig = faults.Rig(int(rate), seconds, (1.0,))
        spoiled = faults.schedule_faults(
            four_faults(random), [int(random.integers(2**32))], rig, Intervals()
        )
        faults.apply_faults(x, spoiled)
    alive = faults.dead_time(spoiled, [0]).index(true) < 0
    found = signals.search(np.round(200 * x), rate)
    return tally(found, true, "A", **{kind: alive & (kinds == kind) for kind in KINDS})


def other_shapes() -> None:
    random, total = np.random.default_rng(SEED), Counter()
    for rate in RATES * 4:
        x = signals.noise(random, HOUR, rate, random.uniform(1, 2.3))
        total.update(added_spikes(random, x, rate, faulty=True))
    show("Other shapes in 1/f noise, with faults", total, *KINDS)


def real_backgrounds() -> None:
    random, total = np.random.default_rng(SEED), Counter()
    names = "rodent-quiet/sleep-mouse", "rodent-quiet/theta-mouse-1", "rat-theta/theta"
    for recording in (ictal.open(public_data() / f"{name}.edf") for name in names * 2):
        for row in recording.read(0, recording.duration).astype(float):
            total.update(added_spikes(random, row / row.std(), recording.rate, faulty=False))
    show("Other shapes in real backgrounds", total, *KINDS)


def quiet_recordings(picture: str | None) -> None:
    traces = []
    for file in sorted((public_data() / "rodent-quiet").glob("*.edf")):
        recording = ictal.open(file)
        found = signals.search(
            recording.read(0, recording.duration), recording.rate, recording.names
        )
        minutes = 60 * found.hourly.hours_scored.sum(), recording.duration / 60
        print(
            f"{file.stem}: {len(found.spikes)} spikes in {minutes[0]:.1f} of {minutes[1]:.1f} min"
        )
        for spike in found.spikes.itertuples():
            x = recording.read(spike.time - 0.5, spike.time + 0.5)
            title = f"{file.stem} {spike.channel} {spike.time:.0f} s"
            traces.append((title, x[recording.names.index(spike.channel)]))
    if picture:
        figure = new_figure(18, 1.6 * (rows := len(traces) // 8 + 1))
        for place, (title, x) in enumerate(traces, 1):
            axes = figure.add_subplot(rows, 8, place, title=title, xticks=[], yticks=[])
            axes.plot(x, color="black", lw=0.5)
        figure.savefig(picture)


if __name__ == "__main__":
    simulators_spikes("Simulator", SEED, faulty=False, sleep=False)
    simulators_spikes("Simulator with faults", SEED + 100, faulty=True, sleep=False)
    simulators_spikes("Simulator with faults and --sleep", SEED + 200, faulty=True, sleep=True)
    other_shapes()
    if os.environ.get("ICTAL_DATA"):
        real_backgrounds()
        quiet_recordings(next(iter(sys.argv[1:]), None))
