"""The manual's `sh` and `python` examples run, page by page, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from support.reviewing import Client

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    fences = FENCE.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in fences if language in ("sh", "python")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def command_lines(code):
    for line in filter(None, code.replace("\\\n", " ").splitlines()):
        program, *arguments = shlex.split(line, comments=True)
        assert program == "ictal", line
        yield arguments


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=lambda p: p.name
)
def test_examples_run(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for arguments in command_lines(code):
            done = run(*arguments)
            assert done.status == 0, f"{arguments}\n{done.stderr}"


def test_the_tutorial_goes_as_it_says(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed, warned = [], set()
    for arguments in (line for _, code in examples(TUTORIAL) for line in command_lines(code)):
        if arguments[0] == "review":
            page = Client(arguments[1])
            first, *others = page.events()
            page.change(first, decision="rejected")
            for event in others:
                page.change(event, decision="accepted")
            reviewed = pd.read_csv("results/reviewed.csv")
            assert reviewed["start_time"][0].startswith("2024-01-01T08:34:57")
            assert pd.read_csv("results/daily.csv")["seizures"].tolist() == [3, 3]
            continue
        done = run(*arguments)
        assert done.status == 0, f"{arguments}\n{done.stderr}"
        printed.append(done.stdout)
        warned |= set(re.findall("Warning: (.*)", done.stderr))

    shown = dict(FENCE.findall(TUTORIAL.read_text(encoding="utf-8")))["text"]
    assert shown in "".join(printed)
    (warning,) = warned
    assert re.match("rat01: .*flat or missing signal.* 20 s", warning)
    truth, found = pd.read_csv("cohort/labels.csv"), pd.read_csv("results/seizures.csv")
    for table in (reviewed[reviewed["counted"]], found):
        assert table["offset"].tolist() == pytest.approx(truth["offset"].tolist(), abs=5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("name", ["README.md", "docs/index.md"])
def test_every_page_is_listed(name):
    linked = re.findall(r"([\w-]+\.md)\)", (ROOT / name).read_text(encoding="utf-8"))
    assert {page.name for page in ROOT.glob("docs/*.md")} - {"index.md", *linked} == set()
