"""The manual builds as a site without a warning, and its reference lacks nothing public."""

import html
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

import ictal
from support.surface import command, released

ROOT = Path(__file__).parents[1]
COMMANDS = [path.stem for path in ROOT.glob("cli/ictal_cli/commands/[!_]*.py")]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    script = ROOT / "scripts" / "build_site.py"
    done = subprocess.run([sys.executable, script, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def source(page):
    return page.read_text(encoding="utf-8")


def words(page):
    article = re.search(r"<article.*</article>", source(page), re.S)[0]
    return set(re.findall(r"[\w-]+", html.unescape(re.sub(r"<[^>]*>", " ", article))))


def test_every_public_name_has_a_page(site):
    names = {*ictal.__all__, *(f"kernels.{name}" for name in ictal.kernels.__all__)}
    for name in names - {"kernels", "__version__"}:
        assert f'id="ictal.{name}"' in source(site / f"ictal.{name}.html"), name
        assert f'href="ictal.{name}.html"' in source(site / "functions.html"), name


def test_a_types_page_names_its_public_members(site):
    missing = [
        f"{name}.{member}"
        for name, members in released()["types"].items()
        for member in members.keys() - words(site / f"ictal.{name}.html") - {"__init__"}
    ]
    assert missing == []


def test_every_command_has_a_page_with_every_flag(site):
    assert "score" in COMMANDS
    for name in COMMANDS:
        spellings = {s for each in command(name).params for s in each.opts + each.secondary_opts}
        flags = {each for each in spellings if each.startswith("-")}
        assert flags - words(site / f"ictal-{name}.html") == set(), name


def test_no_link_is_dead_and_nothing_comes_from_the_internet(site):
    pages = {page.name: source(page) for page in site.glob("*.html")}
    links = set()
    for name, text in pages.items():
        for tag, link in re.findall(r'<(\w+)\b[^>]*? (?:href|src)="([^"]*)"', text):
            parts = urlsplit(html.unescape(link))
            assert parts.scheme in ("", "http", "https"), f"{name} links to {link}"
            assert tag == "a" or not parts.netloc, f"{name} loads {link}"
            if not parts.scheme:
                links.add((unquote(parts.path) or name, unquote(parts.fragment)))
    assert [path for path, _ in links if not (site / path).is_file()] == []
    assert [(path, at) for path, at in links if at and f'id="{at}"' not in pages[path]] == []
    for style in site.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", source(style)), style
