"""Describe the public interface of whichever version of the package is imported.

``interface.json`` and ``streets/interface.json`` are what this printed at the first release and
at the second, which brought real streets. They are never regenerated.
"""

import argparse
import dataclasses
import inspect
import json
import warnings
from importlib import import_module
from pathlib import Path

import firedrake_traffic as ft
from firedrake_traffic.cli.program import make_parser
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.street_equations import LinkMesh

PACKAGES = ("", ".city", ".cli", ".results", ".scenario", ".studies", ".equations")
PACKAGES += (".model", ".street_equations")
STORED, STREETS = (Path(__file__).parent / name for name in ("stored", "streets"))


def plain(value):
    """A default as JSON, or a mark that there is one which JSON cannot hold."""
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        return "..."


def signature(function):
    """Each parameter's name and kind, and its default if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [plain(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("firedrake_traffic")


def members(name, kind):
    """A class's public attributes, each with its signature if it is a method."""
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for member in [*fields, *dir(kind)]:
        value = getattr(kind, member, None)
        is_method = member not in fields and inspect.isroutine(value) and is_ours(value)
        if not member.startswith("_") or (member == "__call__" and is_method):
            yield f"{name}.{member}", signature(value) if is_method else None


def names():
    """The exported names and their classes' members, with the signatures of those that have one."""
    found = {}
    for package in PACKAGES:
        module = import_module(f"firedrake_traffic{package}")
        for name in module.__all__:
            value, name = getattr(module, name), f"{package}.{name}".lstrip(".")
            is_error = inspect.isclass(value) and issubclass(value, BaseException)
            found[name] = signature(value) if callable(value) and not is_error else None
            if inspect.isclass(value) and not is_error:
                found.update(members(name, value))
    return found


def attributes():
    """The public attributes of the objects that a short run hands to its caller."""
    scenario = ft.load_scenario(STORED / "full.toml", {"time.duration": 0.01})
    simulation, snapshots = scenario.simulation(), []
    result = simulation.run(snapshots.append)
    objects = {
        "scenario": scenario,
        "simulation": simulation,
        "snapshot": snapshots[-1],
        "sample": snapshots[-1].sample,
        "result": result,
        "car park": result.car_parks[0],
        "problem": ft.load_scenario(STORED / "rate.toml").problem(),
    }
    with warnings.catch_warnings(action="ignore", category=ft.TrafficWarning):
        town = ft.load_scenario(STREETS / "town.toml", {"time.duration": 0.05})
        result = town.simulation().run(snapshots.append)
    objects |= {
        "result on streets": result,
        "snapshot on streets": snapshots[-1],
        "links": snapshots[-1].links,
        "domain": town.domain,
        "streets": town.model.city.streets,
        "network": town.model.city.streets.network,
        "trips": town.model.demand.trips[0],
        "link mesh": LinkMesh(town.model.city.streets),
    }
    return {
        name: [each for each in dir(value) if not each.startswith("_")]
        for name, value in objects.items()
    }


def commands():
    """For each command and flag: how many values it takes, and whether it is required."""
    (choices,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in choices.choices.items():
        found[command] = {
            flag: [action.nargs, action.required]
            for number, action in enumerate(parser._get_positional_actions())
            for flag in [f"argument {number}"]
        } | {
            flag: [action.nargs, action.required]
            for action in parser._get_optional_actions()
            for flag in action.option_strings
        }
    return found


def keys():
    """For each dotted key of a scenario: its default, its words, and whether it is required."""
    schema, found = ScenarioFile.model_json_schema(), {}

    def forms(node):
        if "$ref" in node:
            yield from forms(schema["$defs"][node["$ref"].rpartition("/")[2]])
        for inner in [*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")]:
            if isinstance(inner, dict):
                yield from forms(inner)
        yield node

    def visit(table, prefix):
        for name, node in table.get("properties", {}).items():
            entry = found.setdefault(prefix + name, {"words": []})
            if node.get("default") not in (None, {}, []):
                entry["default"] = node["default"]
            entry["required"] = name in table.get("required", ())
            for form in forms(node):
                entry["words"] += form.get("enum", [form["const"]] if "const" in form else [])
                visit(form, f"{prefix}{name}.")

    visit(schema, "")
    return found


if __name__ == "__main__":
    parts = [
        f'"{part.__name__}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        + "\n}"
        for part in (names, attributes, commands, keys)
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
