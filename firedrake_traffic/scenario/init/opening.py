"""Open the files and folders that are given, and put their layers on one map."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.meshing import msh
from firedrake_traffic.city.meshing.land import middle_of
from firedrake_traffic.data.crs import guess_crs
from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.files.archives import COMPANIONS, is_geodatabase, kind_of
from firedrake_traffic.data.files.reading import is_extract, layers_of
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.source import Source
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.tntp import is_tntp
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.data.trips.matrices import form_of
from firedrake_traffic.errors import InputError, TrafficWarning, listing, warn
from firedrake_traffic.scenario.init.layers import ROLES, Layer

_DOCUMENTS = (
    ".md",
    ".pdf",
    ".toml",
    ".png",
    ".jpg",
    ".docx",
    ".py",
    ".qml",
    ".sld",
    ".lyr",
    ".log",
    ".yml",
)


def open_layers(
    files: Sequence[Path], roles: Mapping[str, str], keys: Mapping[str, Mapping[str, Any]]
) -> list[Layer]:
    """Each layer, with the roles and keys that the user gives to "FILE" or "FILE:LAYER".

    A file that cannot be read is an error if it was named, and a warning if its folder was.
    """
    layers, matched = [], set()
    for file in _data_files(files):
        names = [name for name in (*roles, *keys) if _is_called(Source(file), name)]
        is_ignored = any(_roles_in(roles.get(name, "")) == ["ignore"] for name in names)
        found = [Layer(Source(file))]
        try:
            found = found if is_ignored else list(_layers(file))
        except InputError as error:
            _give_up(found[0], error, files)
        for layer in found:
            for name in (name for name in (*roles, *keys) if _is_called(layer.given, name)):
                layer.roles = _roles_in(roles.get(name, "")) or layer.roles
                layer.keys |= keys.get(name, {})
                matched.add(name)
            _read(layer, files)
        layers += found
    if stray := [name for name in (*roles, *keys) if name not in matched]:
        arguments = listing([layer.argument for layer in layers])
        raise InputError(f"--role or --set names {stray[0]}, which is none of: {arguments}.")
    return layers


def put_on_one_map(
    layers: list[Layer],
    crs: str | None,
    chart: Projection | float | None = None,
    streets: Sequence[Features] = (),
) -> Projection | float:
    """Give the layers their ``chart``. ``crs`` serves those that need one and state none.

    Without it, they take one that puts them on the other layers, or on the ``streets``.
    """
    chart = chart or _chart(layers, crs, streets)
    for layer in layers:
        layer.chart = chart
    return chart


def _chart(layers: list[Layer], crs: str | None, streets: Sequence[Features]) -> Projection | float:
    placed = [layer for layer in layers if not layer.is_settled and layer.features.has_shapes]
    if mesh := next((layer for layer in layers if layer.kind == "mesh"), None):
        _find_unit(mesh)
        if "origin" not in mesh.keys:
            return msh.UNITS[mesh.keys.get("mesh_unit", "km")]
    degrees: dict[Layer, Features] = {}
    faults: dict[Layer, InputError] = {}
    for layer in placed:
        try:
            degrees[layer] = layer.features.in_degrees()
        except InputError as error:
            faults[layer] = error
    for layer, fault in faults.items():
        system = None
        if "crs =" in str(fault) and "crs" not in layer.keys:
            system = crs or _guess_crs(layer, layers, degrees, streets)
        if system is None:
            advice = " For init, give it with --crs." if "crs =" in str(fault) else ""
            raise InputError(f"{fault}{advice}")
        layer.read_through({"crs": system})
        degrees[layer] = layer.features.in_degrees()
    if not degrees:
        return 1.0
    # The order of a table's x and y may be in doubt, where that of a GIS file's is not.
    return middle_of(degrees[min(degrees, key=lambda layer: layer.features.either_order)])


def _data_files(files: Sequence[Path]) -> list[Path]:
    """The files, with folders opened, and with a Shapefile standing for its other parts."""
    found = list(dict.fromkeys(inner for file in files for inner in _within(file)))
    names = {str(file).lower() for file in found}

    def is_part(file: Path) -> bool:
        wholes = [end for end, ends in COMPANIONS.items() if file.suffix.lower() in ends]
        wholes += [""] * (file.suffix.lower() == ".xml")  # As in "roads.shp.xml".
        return any(f"{file.with_suffix('')}{end}".lower() in names for end in wholes)

    documents = [file for file in found if file.suffix.lower() in _DOCUMENTS]
    if named := [file for file in documents if file in files]:
        warn(f"These are not used, being no data: {listing(named)}. Leave them out.")
    return [file for file in found if file not in documents and not is_part(file)]


def _within(path: Path) -> Iterator[Path]:
    if not path.is_dir() or is_geodatabase(path):
        yield path
        return
    is_project = (path / "project_database.sqlite").exists()  # As of AequilibraE.
    for inner in sorted(path.glob("[!.]*")):
        if is_project and re.match("public_transport|results_database|gtfs", inner.name):
            continue
        is_result = (inner / "summary.json").exists()
        if not is_result and not (inner.is_dir() and inner.is_symlink()):
            yield from _within(inner)


def _layers(file: Path) -> Iterator[Layer]:
    if kind_of(file) == "gmsh" or file.suffix == ".msh":
        yield Layer(Source(file), "mesh", ["mesh"])
        return
    names = layers_of(file)
    for source in [Source(file, layer=n) for n in names] if len(names) > 1 else [Source(file)]:
        is_planning = form_of(source) or is_tntp(source)
        yield Layer(
            source, "planning" if is_planning else "extract" if is_extract(source) else "data"
        )


def _read(layer: Layer, named: Sequence[Path]) -> None:
    if layer.roles == ["ignore"]:
        layer.roles, layer.is_settled = [], True
        layer.notes.append("Ignored, as asked.")
    elif not layer.is_settled:
        try:
            len(layer.features.table)
        except InputError as error:
            _give_up(layer, error, named)


def _give_up(layer: Layer, error: InputError, named: Sequence[Path]) -> None:
    if layer.roles or layer.keys or (layer.given.path in named and not layer.given.layer):
        raise error
    layer.pass_over("it cannot be read", str(error))


def _is_called(source: Source, name: str) -> bool:
    if source.layer and name.casefold().endswith(f":{source.layer}".casefold()):
        name = name[: -len(source.layer) - 1]
    return name == source.path.name or Path(name).resolve() == source.path.resolve()


def _roles_in(text: str) -> list[str]:
    roles = text.lower().replace("-", "_").replace(",", " ").split()
    if roles != ["ignore"] and not set(roles) <= ROLES.keys():
        raise InputError(f'--role: "{text}" is not one of {listing([*ROLES, "ignore"])}.')
    return roles


def _find_unit(mesh: Layer) -> None:
    mesh.check_keys()
    if "mesh_unit" in mesh.keys:
        mesh.keys["mesh_unit"] = mesh.keys["mesh_unit"].strip().lower()
    else:
        with warnings.catch_warnings(action="ignore", category=TrafficWarning):
            width = np.ptp(msh.read_groups(mesh.given.path)[0], axis=0).max()
        if width > msh.MAX_WIDTH_KM:
            mesh.keys["mesh_unit"] = "m"
            warn(
                f"{mesh} is {width:,.0f} units across, so they are taken to be metres. If that is "
                f"a wrong GUESS, add --set {mesh.argument} mesh_unit=ft."
            )


def _guess_crs(
    layer: Layer, layers: list[Layer], degrees: dict[Layer, Features], streets: Sequence[Features]
) -> str | None:
    others = [
        *streets,
        *(each.features_as("boundary") for each in layers if each.kind == "extract"),
        *(features for each, features in degrees.items() if not each.features.either_order),
    ]
    stated = [each.features.crs for each in degrees if each.features.crs]
    found = guess_crs(layer.features, others, stated)
    if found:
        warn(
            f"{layer} states no coordinate system. {found[1]} puts it on the other files, so that "
            f"is taken as a GUESS. To choose, add --set {layer.argument} crs=EPSG:CODE."
        )
    return found[0] if found else None


def put_on_the_streets(
    network: Layer, layers: list[Layer], streets: StreetMap, crs: str | None
) -> None:
    """Files in metres share the network's coordinate system, or its lack of one."""
    layers = [layer for layer in layers if layer is not network]
    if streets.projection:
        points = streets.network.points
        corners = streets.projection.to_lonlat(np.array([points.min(axis=0), points.max(axis=0)]))
        span = Features(shapely.points(corners), Sheet(str(network), {}, range(2)))
        own = streets.frame.crs if streets.frame.crs != DEGREES else None
        put_on_one_map(layers, crs or own, streets=[span])
        return
    points = streets.whole.points / streets.frame.km
    drawn = Features(shapely.points(points), Sheet(str(network), {}, range(len(points))))
    extent = shapely.box(*points.min(axis=0), *points.max(axis=0))
    placed = [layer.features for layer in layers if layer.features.has_shapes]
    elsewhere = [each for each in placed if not shapely.intersects(each.shapes, extent).any()]
    on_globe = [each for each in elsewhere if each.crs or _fits_degrees(each)]
    if not on_globe:
        put_on_one_map(layers, None, streets.frame.km)
        return
    found = guess_crs(drawn, [each.in_degrees() for each in on_globe])
    if found is None:
        raise InputError(
            f"{network} has no place on the globe, where {on_globe[0]} is. Name its coordinate "
            "system with --crs."
        )
    network.keys["crs"] = found[0]
    warn(
        f"{network} states no coordinate system. {found[1]} puts it on the other files, so that "
        "is taken as a GUESS. To choose, add --crs."
    )
    put_on_one_map(layers, found[0])


def _fits_degrees(features: Features) -> bool:
    return bool(np.median(np.abs(shapely.get_coordinates(features.shapes))) <= 180)
