"""Messages name keywords to a Python caller, and flags on the command line."""

import ast
import inspect
import json
import pkgutil
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ictal
from ictal.errors import public
from ictal.execution.executor import Executor
from ictal.spelling import as_keywords, keywords_of
from ictal_cli import commands
from support.surface import command

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]
KEYWORDS = {k: v for name in COMMANDS for k, v in keywords_of(getattr(ictal, name)).items()}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def messages():
    """Every string of the engine that names a flag, with 7 for each value that is filled in."""
    for file in sorted(Path(ictal.__file__).parent.rglob("*.py")):
        if file.name == "spelling.py" or not FLAG.search(source := file.read_text("utf-8")):
            continue
        nodes = list(ast.walk(ast.parse(source)))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        pieces = {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in set(nodes) - docstrings - pieces:
            if isinstance(node, ast.Constant | ast.JoinedStr):
                parts = getattr(node, "values", [node])
                text = "".join(str(p.value) if isinstance(p, ast.Constant) else "7" for p in parts)
                if FLAG.search(text):
                    yield text


@pytest.fixture(scope="module")
def flags():
    """What each flag passes to its command's function: a keyword, and a switch's value."""
    found = {}
    for name in COMMANDS:
        for option in command(name).params:
            if option.name in inspect.signature(getattr(ictal, name)).parameters:
                value = True if getattr(option, "is_flag", False) else ""
                found |= dict.fromkeys(option.opts, f"{option.name}={value}")
                found |= dict.fromkeys(option.secondary_opts, f"{option.name}=False")
    return {flag: keyword for flag, keyword in found.items() if flag.startswith("--")}


def test_every_flag_is_spelled_as_the_keyword_that_it_sets(flags):
    assert {flag: KEYWORDS.get(flag) for flag in flags} == flags


def test_a_new_function_needs_no_list_of_its_flags():
    @public
    def hum(*, top_note=1, loudly=False):
        raise ictal.IctalError("--top-note is 9; give less, or --no-loudly or --loudly.")

    with pytest.raises(
        ictal.IctalError, match="top_note=9; give less, or loudly=False or loudly=T"
    ):
        hum()


def test_every_message_names_real_flags_and_leaves_none_to_python(flags):
    texts = list(messages())
    assert len(texts) > 100
    for text in texts:
        assert set(FLAG.findall(text)) <= flags.keys(), text
        prose, spelled = (
            re.sub("`.*?`", "", each) for each in (text, as_keywords(text, keywords=KEYWORDS))
        )
        assert not FLAG.search(spelled), spelled
        for flag in FLAG.findall(prose):
            assert flags[flag].partition("=")[0] + "=" in spelled, spelled


@pytest.mark.parametrize(
    ("written", "spelled"),
    [
        ("name one with --channels.", "name one with channels=."),
        ("a longer --min-duration, or", "a longer min_duration=, or"),
        ("or add --overwrite.", "or add overwrite=True."),
        ("use --no-montage or --pooled", "use montage=False or per_channel=False"),
        ("or use --folds 3.", "or use folds=3."),
        ("such as --held-out-hours 0.33, or", "such as held_out_hours=0.33, or"),
        ("such as --baseline -40 -8.5, or", "such as baseline=(-40, -8.5), or"),
        ("with --standardisation following.", 'with standardisation="following".'),
        ("--device cuda:1 cannot be used: no", 'device="cuda:1" cannot be used: no'),
        ("--device cpu: no", 'device="cpu": no'),
        ("--scheme leave-one-out trains", 'scheme="leave-one-out" trains'),
        ("give --labels a table", "give labels= a table"),
        (r"match --subject-pattern (rat\d+)_; or", r"match subject_pattern= (rat\d+)_; or"),
        ("--window is 0; give 1 s", "window=0; give 1 s"),
        ("--at is [1.0, nan]; give", "at=[1.0, nan]; give"),
        ("--mains is 'x --seed y'; give", "mains='x --seed y'; give"),
        ("--per-channel is 'maybe'; give", "per_channel='maybe'; give"),
        ("--sleep is for --kind cohort, not", 'sleep= is for kind="cohort", not'),
        ("so --montage cannot apply", "so montage= cannot apply"),
        ("a rat's file needs --seed, as a dog's", "a rat's file needs seed=, as a dog's"),
        ("`ictal train --no-montage`, or --model", "`ictal train --no-montage`, or model="),
    ],
)
def test_spellings(written, spelled):
    assert as_keywords(written) == spelled
    assert as_keywords(spelled) == spelled


@pytest.mark.parametrize(
    "text",
    [
        "/data/rat--channels.edf is empty",
        "/data/--channels/rat.edf is empty",
        "--channels.edf is empty",
        "/data/my --overwrite copy.edf is empty",
        "/data/day --seed 3/rat.edf is empty",
        r"C:\data\my --overwrite copy\rat.edf is empty",
        "rat has no channel '--channels'",
        "choose one of EEG, --x",
    ],
)
def test_users_text_is_left(text):
    assert as_keywords(f"{text}; add --overwrite.") == f"{text}; add overwrite=True."


@given(st.text("ab -", max_size=5), st.sampled_from(sorted(KEYWORDS)), st.text("ab1", max_size=5))
def test_a_file_may_be_named_after_any_flag(before, flag, after):
    path = f"/data/{before}{flag} {after}x.edf"
    assert as_keywords(f"{path} is odd; use --seed 2.") == f"{path} is odd; use seed=2."


@pytest.fixture
def raw(tmp_path):
    """Samples without a header, and with half a sample too many."""
    path = tmp_path / "my --overwrite copy.bin"
    path.write_bytes(np.zeros(2000, np.int16).tobytes() + b"\0")
    return path


def test_an_error_for_each_caller(raw, run):
    with pytest.raises(ictal.IctalError) as caught:
        ictal.info(raw, sample_rate=100)
    said = run("info", raw, "--sample-rate", 100).stderr
    assert f"{raw} has no header; give channel_count=, from" in str(caught.value)
    assert f"{raw} has no header; give --channel-count, from" in said


def test_a_warning_for_each_caller(raw, run):
    with pytest.warns(ictal.IctalWarning, match="check channel_count= and sample_type="):
        ictal.info(raw, sample_rate=100, channel_count=1, sample_type="int16")
    done = run("info", raw, "--sample-rate", 100, "--channel-count", 1, "--sample-type", "int16")
    assert "check --channel-count and --sample-type" in done.stderr


def test_a_subject_named_after_a_flag_keeps_its_name():
    recording = ictal.open(np.zeros((1, 100)), sample_rate=100, subject="my --overwrite copy")
    for call in (recording.select, lambda channels: recording.read(channels=channels)):
        with pytest.raises(ictal.IctalError, match=r"^my --overwrite copy has .*give channels= "):
            call("nothing")


def test_failures_are_spelled_for_the_caller_and_stored_with_flags(tmp_path):
    noise = np.random.default_rng(0).normal(size=(1, 6000))
    inputs = [ictal.open(noise, sample_rate=rate, subject=f"at{rate}") for rate in (10, 100)]
    with pytest.raises(ictal.PartialFailure) as caught, warnings.catch_warnings(action="ignore"):
        ictal.detect(inputs, tmp_path, report=False, quiet=True)
    (failure,) = caught.value.failures
    assert failure == str(caught.value) and failure.endswith("or more with channels=.")
    (stored,) = json.loads((tmp_path / "run.json").read_text())["failures"]
    assert stored.endswith("or more with --channels.")


def test_a_task_passes_on_flags_whoever_called():
    """Its thread or its cluster does not know the caller, who respells what comes back."""
    recording = ictal.open(np.zeros((1, 100)), sample_rate=100)
    refusal = pytest.raises(ictal.IctalError, match="give --channels names")
    with Executor(backend="numpy", quiet=True) as executor, refusal:
        executor.map(lambda name, _: recording.select(name), ["nothing"], label="")
