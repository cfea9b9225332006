"""Build the manual as a site, with warnings as errors: `python scripts/build_site.py site`.

The pages are plain Markdown that reads well on GitHub. So what only the site has is added to a
copy of them: the menu, from the table in docs/index.md, and a page for each command and public
name, from the code. Code such as `ictal score` or `ictal.score` then links to its page.
"""

import inspect
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from sphinx.cmd.build import build_main

import ictal
from ictal_cli.main import application

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    page for folder in (".", "docs", "benchmarks") for page in sorted(ROOT.glob(f"{folder}/*.md"))
]
SETTINGS = {
    "project": "ictal",
    "release": ictal.__version__,
    "extensions": ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"],
    "default_role": "py:obj",  # single backticks are code, and a link if they name something
    "autodoc_typehints": "none",  # the docstrings give the types in words
    "napoleon_use_ivar": True,
    "napoleon_use_param": False,
    "napoleon_use_rtype": False,
    "toc_object_entries": False,
    "myst_heading_anchors": 4,
    "smartquotes": False,  # they would turn --flag into a dash
    "exclude_patterns": ["files"],
    "suppress_warnings": ["toc.not_included"],  # the README, for one, is linked but not in the menu
    "html_theme": "furo",
    "html_title": f"ictal {ictal.__version__}",
    "html_copy_source": False,
    "html_show_copyright": False,
    "html_use_index": False,
}
#: A fenced block, a link, or a piece of code: what is inside one is not taken for another.
_MARKUP = re.compile(
    r"^ *```.*?^ *```|(?P<text>\[[^\]]*\])\((?P<target>[^)]+)\)|`(?P<code>[^`]+)`", re.M | re.S
)


def build(site: Path) -> int:
    """Returns Sphinx's exit status."""
    commands = typer.main.get_command(application([])).commands
    names = dict(public_names())
    reference = {f"ictal {name}": f"ictal-{name}.md" for name in commands}
    reference |= {name: f"{name}.rst" for name in names}
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        source.mkdir()
        texts = {page.name: relinked(page, source, reference) for page in PAGES}
        texts["index.md"] += menu(texts["index.md"])
        texts |= {f"ictal-{name}.md": command_page(name, each) for name, each in commands.items()}
        texts |= {f"{name}.rst": python_page(name, thing) for name, thing in names.items()}
        texts["commands.md"] = list_page(
            "Commands", {f"ictal {name}": each.help for name, each in commands.items()}, reference
        )
        texts["functions.md"] = list_page(
            "Functions and types", {name: each.__doc__ for name, each in names.items()}, reference
        )
        texts["conf.py"] = "".join(f"{key} = {value!r}\n" for key, value in SETTINGS.items())
        for name, text in texts.items():
            (source / name).write_text(text, encoding="utf-8")
        cache = str(Path(scratch, "cache"))
        return build_main(["--fail-on-warning", "--quiet", "-d", cache, str(source), str(site)])


def public_names() -> Iterator[tuple[str, Any]]:
    for module in (ictal, ictal.kernels):
        for name in sorted(module.__all__, key=str.swapcase):  # functions, and then types
            if callable(thing := getattr(module, name)):
                yield f"{module.__name__}.{name}", thing


def relinked(page: Path, source: Path, reference: dict[str, str]) -> str:
    """The page for `source`, where all pages lie side by side. Files that it links to go too."""

    def relink(found: re.Match[str]) -> str:
        if found["code"] in reference:
            return f"[{found[0]}]({reference[found['code']]})"
        if not found["target"] or found["target"].startswith(("#", "https:", "http:")):
            return found[0]
        name, mark, heading = found["target"].partition("#")
        target = (page.parent / name).resolve()
        if target in PAGES:
            return f"{found['text']}({target.name}{mark}{heading})"
        copy = Path("files", target.relative_to(ROOT))
        (source / copy).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(target, source / copy)
        return f"{found['text']}({copy.as_posix()})"

    return _MARKUP.sub(relink, page.read_text(encoding="utf-8"))


def menu(index: str) -> str:
    """A part for each row of the index's table, and then the reference."""
    parts = {}
    for caption, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", index, re.M):
        pages = re.findall(r"\[(.+?)\]\((.+?\.md)\)", links)
        parts[caption] = [f"{text[0].upper()}{text[1:]} <{page}>" for text, page in pages]
    parts["Reference"] = ["commands.md", "functions.md"]
    return "".join(_toctree([f":caption: {caption}", *parts[caption]]) for caption in parts)


def list_page(title: str, descriptions: dict[str, str], reference: dict[str, str]) -> str:
    rows = [
        (f"[`{name}`]({reference[name]})", inspect.cleandoc(text).partition("\n\n")[0])
        for name, text in descriptions.items()
    ]
    pages = [reference[name] for name in descriptions]
    return f"# {title}\n\n{_table(('name', 'purpose'), rows)}{_toctree(pages)}"


def python_page(name: str, thing: Any) -> str:
    title = f"{name}\n{'=' * len(name)}\n\n"
    if not inspect.isclass(thing):
        return f"{title}.. autofunction:: {name}\n"
    # A class that users construct is public as a whole. Of the others, what is marked `public` is.
    is_constructed = "Parameters\n" in thing.__doc__
    methods = [
        f"\n   .. automethod:: {member}\n"
        for member, method in inspect.getmembers(thing, inspect.isroutine)
        if member in vars(thing)
        and not member.startswith(("_", "set_"))  # scikit-learn adds those
        and (is_constructed or hasattr(method, "__wrapped__"))
    ]
    signature = "" if is_constructed else "()"
    return f"{title}.. autoclass:: {name}{signature}\n{''.join(methods)}"


def command_page(name: str, command: Any) -> str:
    """What `--help` says, in the same groups."""
    groups: dict[str, list[tuple[str, str]]] = {}
    usage = ["ictal", name]
    for each in command.params:
        typed, meaning = each.get_help_record(typer.Context(command))
        if each.param_type_name == "argument":
            typed = typed.split()[0].strip("[.]") + ("..." if each.nargs == -1 else "")
            usage.append(typed if each.required else f"[{typed}]")
        elif each.required:
            usage.append(typed.rpartition(", ")[2])
        group = each.rich_help_panel or f"{each.param_type_name.capitalize()}s"
        groups.setdefault(group, []).append((f"`{typed}`", _escaped(meaning)))
    parts = [
        f"# ictal {name}",
        f"```text\n{' '.join(usage)} [OPTIONS]\n```",
        _escaped(command.help),
        f"In Python it is [`ictal.{name}`](ictal.{name}.rst), whose page says more.",
        f"## Example\n\n```text\n{command.epilog.partition(': ')[2]}\n```",
    ]
    parts += [f"## {group}\n\n{_table(('name', 'meaning'), groups[group])}" for group in groups]
    return "\n\n".join(parts)


def _escaped(text: str) -> str:
    """Help is plain text, but for its backticks."""
    return re.sub(r"(`[^`]*`)|([\\*_<\[])", lambda found: found[1] or f"\\{found[2]}", text)


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _toctree(lines: list[str]) -> str:
    return "\n```{toctree}\n:hidden:\n" + "\n".join(lines) + "\n```\n"


if __name__ == "__main__":
    site = Path(sys.argv[1])
    if status := build(site):
        sys.exit(status)
    print(f"Open {site / 'index.html'}.")
