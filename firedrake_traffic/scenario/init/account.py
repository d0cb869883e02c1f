"""Tell the user what each file was taken to be, with the columns, the counts and the totals."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.data.tables.columns import COUNTER
from firedrake_traffic.data.tables.table import plain
from firedrake_traffic.errors import listing
from firedrake_traffic.scenario.init.layers import Layer, Roles

_USES = {
    "name_column": "names",
    "price_column": "the price of a visit",
    "hourly_price_column": "the price of an hour",
}


def describe(roles: Roles, layout: Layout) -> list[str]:
    """A few lines for each layer, of which the first starts with its name."""
    return ["\n  ".join([f"{layer}:", *_lines(layer, layout)]) for layer in roles.layers]


def _lines(layer: Layer, layout: Layout) -> list[str]:
    lines = [
        f"{role.replace('_', ' ').capitalize()}: {_totals(layer, role, layout)}."
        for role in layer.roles
    ]
    if layer.kind != "data" or not layer.roles:
        return lines + layer.notes
    used = {"places": layer.features.located_by}
    if layer.columns_read:
        used = used if "kerbs" in layer.roles else {}
        read = (
            f'"{name}"' + f" as {use.replace('_', ' ')}" * (plain(name) != plain(use))
            for use, name in layer.columns_read.items()
        )
        lines.append(f"Columns read: {', '.join(read)}.")
    if "car_parks" in layer.roles:
        keys = {"name_column": layer.table.name_column()} | layer.keys
        used |= {use: (str(keys[key]),) for key, use in _USES.items() if keys.get(key)}
    uses = [f"{use} from {_quoted(names)}" for use, names in used.items() if names]
    if uses:
        lines.append(f"{uses[0][0].upper()}{'; '.join(uses)[1:]}.")
    taken = {layer.keys.get("column"), *layer.keys.get("join_on", ()), *sum(used.values(), ())}
    taken |= {keys.get("column") for keys in layer.role_keys.values()}
    taken |= {*layer.columns_read.values(), *layer.table.like(f"^({COUNTER.pattern})$")}
    if {"nodes", "zones", "districts"} & set(layer.roles):
        return [*lines, *layer.notes]  # Their ids and names are found when they are read.
    rivals = [f'"{name}" ({n:,.0f})' for name, n in layer.totals.items() if name not in taken]
    rest = [f'"{name}"' for name in layer.table.columns if name not in {*taken, *layer.totals}]
    passed = [f"Passed over: {listing(rivals + rest, 8)}."] if rivals + rest else []
    return [*lines, *layer.notes, *passed]


def _totals(layer: Layer, role: str, layout: Layout) -> str:
    if role in layer.summaries:
        return layer.summaries[role]
    if role == "mesh":
        return f"{len(layout.mesh.points):,} nodes, {layout.mesh.area:,.4g} km²"
    if role == "car_parks" and (entry := _entry(layout, "car_parks", layer)):
        column = f' in "{entry["column"]}"' if entry["column"] else ""
        left_out = f"; {len(entry['left_out']):,} more are left out" * bool(entry["left_out"])
        guessed = f", of which {entry['estimated']:,.0f} are a GUESS" * bool(entry["estimated"])
        return f"{entry['count']:,}, with {entry['placed']:,.0f} spaces{column}{guessed}{left_out}"
    if role == "population" and (entry := _entry(layout, "counts", layer)):
        inside = f", of whom {entry['placed']:,.0f} are in the city" * (entry["dropped"] >= 0.5)
        column = entry["column"]
        return f'{entry["total"]:,.0f} people in "{column}" of {entry["count"]:,} places{inside}'
    features = layer.features_as(role)
    shapes = layer.shapes
    if layer.kind == "extract" and features.has_shapes and layout.projection:
        shapes = features.in_km(layout.projection).shapes
    count = int(np.sum(~shapely.is_missing(features.shapes)))
    area, length = np.nansum(shapely.area(shapes)), np.nansum(shapely.length(shapes))
    if role == "boundary":
        area = layout.account.get("boundary_area_km2", area)
    size = f", {area:,.4g} km²" if area else f", {length:,.4g} km" if length else ""
    name = ""
    if role == "boundary" and layer.kind == "extract":
        name = f" ({features.table.texts('name')[0] or 'all that its streets cover'})"
    return f"{count:,} shape{'s' * (count != 1)}{size}{name}"


def _entry(layout: Layout, heading: str, layer: Layer) -> dict[str, Any] | None:
    origin = layer.table.origin if layer.kind == "data" else str(layer.source)
    return next((each for each in layout.account.get(heading, ()) if each["file"] == origin), None)


def _quoted(names: tuple[str, ...]) -> str:
    return " and ".join(f'"{name}"' for name in names)
