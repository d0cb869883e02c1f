"""Work out what each of a city's files is, from its name, its columns and its shapes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from firedrake_traffic.city.geometry.shapes import parts, polygons
from firedrake_traffic.city.meshing.land import middle_of
from firedrake_traffic.city.readers.archives import COMPANIONS, kind_of
from firedrake_traffic.city.readers.features import Features
from firedrake_traffic.city.readers.files import layers_of, read_features
from firedrake_traffic.city.readers.meanings import spaces_column
from firedrake_traffic.city.readers.table import Table, plain
from firedrake_traffic.city.source import Source
from firedrake_traffic.errors import InputError

#: Words in a file's name, in the order that they are tried.
_HINTS = {
    "car_parks": "parking|carpark|garage|parkh|parkpl|aparca|estaciona|parcheg|parkeer",
    "bridges": "bridge|brucke|bruecke|puente|pont(?!i)|brug",
    "buildings": "building|footprint|gebaude|gebaeude|edifici|batiment|rakennu",
    "boundary": "boundar|limit|border|outline|municip|grenze|stadtgebiet",
    "obstacles": "obstacle|water|river|lake|hydro|wasser|agua|parks?$|parque|parc(?!el)|green|"
    "grun|gruen|verde|openspace|forest|wald|cemeter|airport",
    "streets": "street|road|cent(er|re)line|strasse|calle|carrer|voirie|vialidad",
}
_PEOPLE = re.compile(
    r"^(tot(al)?)?(pop|pob)(?!up)|popula|poblaci|einwohner|^ew(\d|$|ges)|bevolk|bevoelk|abitant|"
    r"resident(?!ial)|inwoner|asukkaita|people|persons"
)
_NOT_A_COUNT = re.compile("dens|dichte|km2|perc|pct|ratio|share|anteil|change|rank")


@dataclass(eq=False)
class Layer:
    """One layer of one file."""

    source: Source
    features: Features
    in_km: bool = False

    @cached_property
    def hint(self) -> str:
        name = re.sub(r"\d", "", plain(self.source.layer or self.source.path.name.split(".")[0]))
        return next((role for role, words in _HINTS.items() if re.search(words, name)), "")

    @cached_property
    def dimension(self) -> int:
        """0, 1 or 2, as most of its shapes are points, lines or polygons."""
        return int(np.argmax([len(parts(self.features.shapes, n)[0]) for n in range(3)]))

    @cached_property
    def areas(self) -> np.ndarray:
        """Of each polygon, in km²."""
        features = self.features if self.in_km else self.features.in_degrees()
        features = features if self.in_km else features.in_km(middle_of(features))
        return shapely.area(polygons(features.shapes))

    @cached_property
    def people(self) -> str | None:
        return _population_column(self.features.table)

    def __len__(self) -> int:
        return len(self.features.table)


@dataclass
class Roles:
    """The part that each file will play."""

    mesh: Path | None = None
    boundary: Source | None = None
    obstacles: list[Source] = field(default_factory=list)
    bridges: list[Source] = field(default_factory=list)
    buildings: Source | None = None
    streets: Source | None = None
    #: Each with its column.
    counts: tuple[Source, str] | None = None
    car_parks: list[tuple[Source, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, source: object, meaning: str) -> None:
        self.notes.append(f"{source}: {meaning}.")


def assign_roles(files: Sequence[Path], crs: str | None) -> Roles:
    roles = Roles()
    kinds = {file: kind_of(file) for file in _data_files(files)}
    meshes = [file for file, kind in kinds.items() if kind == "gmsh" or file.suffix == ".msh"]
    if len(meshes) > 1:
        raise InputError(f"{meshes[0]} and {meshes[1]} are both meshes. Give only one.")
    if meshes:
        roles.mesh = meshes[0]
        roles.note(roles.mesh, "the mesh")
    extracts = [Source(file) for file, kind in kinds.items() if kind == "osm"]
    others = [file for file, kind in kinds.items() if kind != "osm" and file not in meshes]
    layers = [layer for file in others for layer in _layers(file, crs, roles)]

    boundary = None if roles.mesh else _choose_boundary(layers, has_extract=bool(extracts))
    if boundary is not None:
        roles.boundary = boundary.source
        roles.note(boundary.source, "the boundary")
    census = max(filter(_may_be_census, layers), key=len, default=None)
    if census is not None and census.people:
        roles.counts = census.source, census.people
        roles.note(census.source, f'the population, in "{census.people}"')
    for layer in layers:
        if layer not in (boundary, census):
            roles.note(layer.source, _assign(roles, layer, boundary))
    for extract in extracts:
        roles.note(extract, _assign_extract(roles, extract))
    if not roles.mesh and not roles.boundary:
        raise InputError(
            "None of the files is a boundary. Add polygons that cover the city, an OpenStreetMap "
            "extract or a Gmsh mesh. " + " ".join(roles.notes)
        )
    return roles


def _data_files(files: Sequence[Path]) -> list[Path]:
    """The files, with folders opened, and with a Shapefile's other parts standing for it."""
    found: list[Path] = []
    for file in files:
        inside = (f for f in sorted(file.rglob("[!.]*")) if f.is_file() and f.suffix != ".png")
        found += inside if file.is_dir() else [file]
    whole = {file.with_suffix("") for file in found if file.suffix.lower() == ".shp"}
    return [
        file
        for file in dict.fromkeys(found)
        if file.suffix.lower()
        not in (".md", ".pdf", ".toml", ".xml", ".qmd", ".sbn", ".sbx", ".qix")
        or file.name.lower().endswith(".osm.xml")
        if file.suffix.lower() not in COMPANIONS[".shp"] or file.with_suffix("") not in whole
    ]


def _layers(file: Path, crs: str | None, roles: Roles) -> Iterator[Layer]:
    names = layers_of(file)
    for source in [Source(file, layer=n) for n in names] if len(names) > 1 else [Source(file)]:
        features = read_features(source, needed=False)
        if shapely.is_missing(features.shapes).all():
            roles.note(source, "not used, since it has no shapes or coordinates")
            continue
        try:
            if not roles.mesh:
                features.in_degrees()
        except InputError as error:
            if crs is None:
                advice = " For init, give it with --crs." if "crs =" in str(error) else ""
                raise InputError(f"{error}{advice}") from None
            source, features = replace(source, crs=crs), replace(features, crs=crs)
        yield Layer(source, features, in_km=bool(roles.mesh))


def _population_column(table: Table) -> str | None:
    """Of the columns that count people, the one with the most."""
    totals = {
        name: np.nansum(table.numbers(name, counts=True))
        for name in table.columns
        if _PEOPLE.search(plain(name)) and not _NOT_A_COUNT.search(plain(name))
    }
    return max((name for name in totals if totals[name] > 0), key=totals.__getitem__, default=None)


def _may_be_census(layer: Layer) -> bool:
    return layer.dimension != 1 and layer.hint != "car_parks" and layer.people is not None


def _choose_boundary(layers: list[Layer], has_extract: bool) -> Layer | None:
    """The layer that says it is one, or else the simplest of those that cover the most."""
    areas = [layer for layer in layers if layer.dimension == 2]
    named = [layer for layer in areas if layer.hint == "boundary"]
    named = named or [layer for layer in layers if (layer.hint, layer.dimension) == ("boundary", 1)]
    if named:
        return min(named, key=len)
    # A name such as Bridgeport or Greenville misleads, so hints only break ties.
    widest = max((layer.areas.sum() for layer in areas), default=0)
    plain_areas = [layer for layer in areas if not layer.hint or len(layer) == 1 or layer.people]
    wide = [layer for layer in plain_areas if layer.areas.sum() > 0.8 * widest] or plain_areas
    if has_extract:
        wide = [layer for layer in wide if not layer.hint and (len(layer) == 1 or not layer.people)]
    return min(wide, key=lambda layer: (bool(layer.hint), len(layer)), default=None)


def _assign(roles: Roles, layer: Layer, boundary: Layer | None) -> str:
    """Give the layer a role, and say which."""
    source, hint = layer.source, layer.hint
    spaces = spaces_column(layer.features.table).column
    if hint == "car_parks" or (layer.dimension == 0 and spaces):
        if not spaces or not np.nansum(layer.features.table.numbers(spaces, counts=True)) > 0:
            return "not used: it seems to be car parks, but no column seems to count their spaces"
        roles.car_parks.append((source, spaces))
        return f'car parks, with their spaces in "{spaces}"'
    if layer.dimension == 0:
        return "not used: no column of these points seems to count spaces or people"
    if not roles.mesh and (
        hint == "bridges" or (layer.dimension == 1 and not hint and len(layer) < 50)
    ):
        roles.bridges.append(source)
        return "bridges"
    if layer.dimension == 1:
        if roles.streets or hint not in ("streets", ""):
            return "not used: only streets, bridges and a boundary can be lines"
        roles.streets = source
        return "streets, which give the porosity unless buildings do"
    houses = not hint and len(layer) > 100 and np.median(layer.areas) < 0.001
    if (hint == "buildings" or houses) and not roles.buildings:
        roles.buildings = source
        return "buildings, which give the porosity"
    if roles.mesh:
        return "not used: the mesh already has its boundary and obstacles"
    city = boundary.areas.sum() if boundary is not None and boundary.dimension == 2 else np.inf
    guessed = not hint and not layer.people and layer.areas.sum() < 0.6 * city
    if hint == "obstacles" or guessed:
        roles.obstacles.append(source)
        return "obstacles" + (", as a guess: it covers only part of the city" if guessed else "")
    return "not used: it seems to be another boundary or census"


def _assign_extract(roles: Roles, extract: Source) -> str:
    def has(layer: str) -> bool:
        return not shapely.is_missing(read_features(extract, layer, needed=False).shapes).all()

    uses = []
    if not roles.mesh:
        if not roles.boundary:
            roles.boundary = extract
            uses.append("the boundary")
        roles.obstacles.append(extract)
        roles.bridges.append(extract)
        uses.append("water, parks and bridges")
    if not roles.buildings and not roles.streets and has("buildings"):
        roles.buildings = extract
        uses.append("buildings")
    table = read_features(extract, "car_parks", needed=False).table
    if not roles.car_parks and np.nansum(table.numbers("capacity", counts=True)) > 0:
        roles.car_parks.append((extract, "capacity"))
        uses.append("car parks")
    return f"an OpenStreetMap extract, used for {'; '.join(uses) or 'nothing'}"
