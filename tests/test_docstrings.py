"""Everything public spells out its keywords, documents each, and has an example that runs."""

import doctest
import inspect
import re
from functools import reduce

import pytest

import ictal
from ictal_cli.options import COMPUTING, READING
from support.surface import command, released

PINNED = released()
#: Their examples block or take minutes, so they alone may skip a line.
SLOW = {"review", "bench"}
#: Types that users make themselves. The others' constructors are not public.
CONSTRUCTED = {"SeizureClassifier"}


def find(name):
    return reduce(getattr, name.split("."), ictal)


def public_names():
    for name in sorted(set(ictal.__all__) - {"__version__"}):
        thing = find(name)
        if inspect.ismodule(thing):
            yield from (f"{name}.{each}" for each in thing.__all__)
            continue
        yield name
        if inspect.isclass(thing):
            pinned = PINNED["types"].get(name, {})
            for member in sorted(vars(thing)):
                method = getattr(thing, member)
                is_marked = inspect.isroutine(method) and hasattr(method, "__wrapped__")
                if member[0] != "_" and (pinned.get(member) is not None or is_marked):
                    yield f"{name}.{member}"


NAMES = list(public_names())
FUNCTIONS = [name for name in NAMES if not inspect.isclass(find(name))]


def parameters(name):
    return {k: v for k, v in inspect.signature(find(name)).parameters.items() if k != "self"}


def sections(name):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(find(name)) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", [*FUNCTIONS, *CONSTRUCTED])
def test_every_keyword_is_spelled_out_and_described(name):
    taken = parameters(name)
    assert [str(p) for p in taken.values() if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)] == []
    assert [p.name for p in taken.values() if p.annotation is p.empty] == []
    entries = re.findall(r"^(\w[\w, ]*?) : .+\n {4}\S", sections(name).get("Parameters", ""), re.M)
    assert sorted(each for entry in entries for each in entry.split(", ")) == sorted(taken)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_is_returned_is_described(name):
    returns = inspect.signature(find(name)).return_annotation
    assert ("Returns" in sections(name)) == (returns not in (None, "None"))


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if "." not in name])
def test_a_misspelt_keyword_gets_a_suggestion(name):
    keyword = list(parameters(name))[-1]
    with pytest.raises(TypeError, match=f"{name}.*'{keyword}x'; did you mean '{keyword}'"):
        find(name)(**{f"{keyword}x": 1})


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(sections(name).get("Examples", ""), {}, name, "", 0)
    assert any(name.split(".")[-1] in example.source for example in test.examples)
    assert name in SLOW or not any(doctest.SKIP in example.options for example in test.examples)
    said = []
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
    assert not runner.run(test, out=said.append).failed, "".join(said)


@pytest.mark.parametrize("name", PINNED["flags"])
def test_each_option_of_a_command_is_a_keyword_with_the_same_default(name):
    taken = parameters(name)
    for option in command(name).params:
        if "--json" in option.opts:  # how the result is printed
            continue
        assert option.name in taken
        if option.opts[0].startswith("--"):
            assert option.opts[0] == f"--{option.name.replace('_', '-')}"
        # Python returns what the command prints only on request, and has a tuple for a list.
        if not option.required and option.name not in ("thresholds", "analyses"):
            assert taken[option.name].default == option.default, option.name


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if "." not in name])
def test_shared_options_come_whole_and_have_one_default(name):
    taken = parameters(name)
    for group, sign in ((READING, "subject_pattern"), (COMPUTING, "scheduler")):
        if sign in taken:
            for option, (_, default) in group.items():
                found = taken[option]
                assert (found.kind, found.default) == (found.KEYWORD_ONLY, default), option
