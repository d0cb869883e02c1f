"""A program written against the release keeps working: things may be added, but not taken away."""

import json
import pkgutil
import runpy
from pathlib import Path

import pytest

from firedrake_traffic import city

HERE = Path(__file__).parent
RELEASES = [json.loads((HERE / each / "interface.json").read_text()) for each in (".", "streets")]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "interface.py"))


@pytest.fixture(params=RELEASES, ids=["first", "second"])
def released(request):
    return request.param


def breaks(old, new):
    """How a call that fitted the old signature could fail, or mean something else, with the new."""
    old, new = ([each for each in both if not each[0].startswith("_")] for both in (old, new))
    kinds = {kind for _, kind, *_ in new}
    for position, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"no longer takes *{name}"
            continue
        match = next((each for each in new if each[0] == name), None)
        if match is None:
            yield f"has lost {name}"
        elif kind in BY_POSITION and (match[1] not in BY_POSITION or new.index(match) != position):
            yield f"has moved {name}"
        elif kind in BY_NAME and match[1] not in BY_NAME:
            yield f"no longer takes {name} by name"
        elif default and (not match[2:] or default not in (match[2:], ["..."])):
            yield f"has changed the default of {name}"
    known = {name for name, *_ in old}
    for name, kind, *default in new:
        if name not in known and not default and not kind.startswith("VAR_"):
            yield f"now requires {name}"


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda b=1, a=0: 0, ["has moved a", "has moved b"]),
        (lambda a, b=2: 0, ["has changed the default of b"]),
        (lambda a, *, c: 0, ["has lost b", "now requires c"]),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(today, new, faults):
    old = today["signature"](lambda a, b=1: 0)
    assert list(breaks(old, today["signature"](new))) == faults


def test_names_and_signatures(today, released):
    names = today["names"]()
    assert [name for name in released["names"] if name not in names] == []
    faults = [
        f"{name} {fault}"
        for name, old in released["names"].items()
        if old is not None
        for fault in breaks(old, names[name] or [])
    ]
    assert faults == []


def test_attributes_of_what_a_run_returns(today, released):
    found = today["attributes"]()
    kinds = released["attributes"].items()
    assert [(kind, name) for kind, old in kinds for name in old if name not in found[kind]] == []


@pytest.mark.parametrize(
    ("command", "old"), [each for release in RELEASES for each in release["commands"].items()]
)
def test_commands_and_flags(today, command, old):
    new = today["commands"]()[command]
    # What took one value, or several, may become optional.
    wider = {None: "?", "+": "*"}
    for flag, (values, _) in old.items():
        assert new[flag][0] in (values, wider.get(values, values)), flag
    required = [flag for flag, (_, is_required) in new.items() if is_required]
    assert [flag for flag in required if not old.get(flag, [None, False])[1]] == []


def test_scenario_keys(today, released):
    old, new = released["keys"], today["keys"]()
    assert [key for key in old if key not in new] == []
    for key, was in old.items():
        assert set(was["words"]) <= set(new[key]["words"]), key
        assert was["required"] or not new[key]["required"], key
        # A default may give way to one that is worked out, and the stored runs check those.
        if "default" in was:
            assert new[key].get("default", was["default"]) == was["default"], key


@pytest.mark.parametrize(
    "path",
    [
        "source.Source",
        "projection.Projection",
        "streets.source.StreetSource",
        "streets.source.TripSource",
    ],
)
def test_a_class_is_still_in_the_module_that_it_was_released_in(path):
    assert pkgutil.resolve_name(f"firedrake_traffic.city.{path}") is getattr(
        city, path.rpartition(".")[2]
    )
