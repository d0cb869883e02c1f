"""Every table and key of a scenario file. Defaults that the model has are taken from it."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import City, Demand, Destination, Emissions, Routing, Traffic
from firedrake_traffic.scenario.keys import (
    Count,
    File,
    Groups,
    Number,
    OneOrMore,
    Pair,
    Table,
    Text,
    TwoValues,
    Word,
    key,
)
from firedrake_traffic.scenario.optimise_schema import OptimiseTable
from firedrake_traffic.scenario.parking_schema import ParkingTable
from firedrake_traffic.scenario.sources import Field, Porosity, Source
from firedrake_traffic.scenario.study_schema import DayTable, StudyTable

#: It rises when an older version of the package would misread a scenario.
FORMAT_VERSION = 1

#: The three ways to give a city, each with the keys that it can take.
_CITY_FORMS = {
    "mesh": {"limit", "walls", "exits", "origin"},
    "boundary": {"obstacles", "bridges", "cell_size"},
    "built_in": {"cell_size"},
}
TrafficModel = Literal[
    "porous", "aw-rascle", "aw-rascle-relaxed", "payne-whitham", "kerner-konhauser", "euler"
]


class CityTable(Table):
    """The land and its streets. Give one of `mesh`, `boundary` and `built_in`."""

    mesh: File | None = key(None, "path", "A Gmsh 2.2 or 4.1 mesh of triangles, in km.")
    limit: Groups | None = key(
        None, "groups", 'The mesh\'s open city limit, by name or number; "limit" if absent.'
    )
    walls: Groups | None = key(None, "groups", 'The mesh\'s obstacles; "wall" if absent.')
    exits: Groups | None = key(
        None, "groups", "The mesh's boundaries that drivers head for and leave through."
    )
    origin: Pair | None = key(
        None, "[longitude, latitude]", "Where the mesh's (0, 0) lies, for the export to GIS."
    )
    boundary: Source | None = key(None, "source", "The polygons that make up the city.")
    obstacles: Annotated[list[Source], OneOrMore] | None = key(
        None, "sources", "Polygons that cannot be crossed, such as water and parks."
    )
    bridges: Annotated[list[Source], OneOrMore] | None = key(
        None, "sources", "Lines that join pieces of the city across obstacles."
    )
    built_in: Annotated[Literal["guadalajara"], Word] | None = key(
        None, "", "A city that comes with the package. Its outline is approximate."
    )
    cell_size: Number | None = key(
        None,
        "km",
        "The side of a triangle. If absent, a boundary gets about 4,000 nodes, and the built-in "
        "city the paper's size.",
        gt=0,
    )
    porosity: Porosity = key(City.porosity, "share", "ε: the land that is street, in (0, 1].")
    block_size: Field = key(City.block_size, "km", "The side of a block, which sets K and F.")
    permeability: Field | None = key(None, "km²", "K; by Kozeny-Carman if absent.")
    forchheimer: Field | None = key(None, "", "F, of the quadratic drag; by Ergun if absent.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = self.model_dump(exclude_none=True).keys()
        forms = [form for form in _CITY_FORMS if form in given]
        if len(forms) != 1:
            raise InputError(
                'give one of mesh (a Gmsh file), boundary (a GIS file) and built_in = "guadalajara"'
                + (f", not {' and '.join(forms)}" if forms else "")
            )
        for form, keys in _CITY_FORMS.items():
            if stray := sorted((keys & given) - _CITY_FORMS[forms[0]]):
                raise InputError(
                    f"city.{stray[0]} goes with city.{form}, not with city.{forms[0]}. Remove it"
                )
        return self


class DestinationTable(Table):
    """Where drivers want to be. Without shares, they go to the best of several. With shares,
    each destination has its own group of drivers."""

    at: Pair = key(..., "point", "Where it is.")
    radius: Number = key(Destination.radius, "km", "The width σ of its Gaussian.", gt=0)
    share: Number | None = key(None, "share", "Its part of the drivers; all sum to 1.", ge=0, le=1)
    name: Text = key("", "", "Its name in the results.")


class TrafficTable(Table):
    """How drivers move, and how many are on the road at the start."""

    model: Annotated[TrafficModel, Word] = key(Traffic.model, "", "The momentum equation.")
    max_speed: Field = key(Traffic.max_speed, "km/h", "U: the desired speed on empty streets.")
    max_density: Number = key(
        Traffic.max_density, "vehicles/km² of street", "ρmax: a standing jam.", gt=0
    )
    diffusion: Field = key(Traffic.diffusion, "km²/h", "ν: how fast vehicles spread.")
    viscosity: Field = key(Traffic.viscosity, "vehicles/h", "μ: the viscosity of the flow.")
    relaxation_time: Field = key(
        Traffic.relaxation_time, "h", "τ: the time to take up the desired velocity."
    )
    pressure: Field = key(Traffic.pressure, "km³/(vehicle h)", "c², of Aw-Rascle's P = c²ρ.")
    sound_speed: Field = key(Traffic.sound_speed, "km/h", "c₀, of the isotropic P = c₀²ρ.")
    initial_density: Field = key(
        Traffic.initial_density, "vehicles/km² of street", "ρ at the start, or counts."
    )
    initial_velocity: Annotated[tuple[Field, Field], TwoValues] = key(
        Traffic.initial_velocity, "km/h", "u at the start: eastward and northward."
    )
    jam_threshold: Number = key(
        0.75, "share of ρmax", "Denser traffic counts as congested.", gt=0, le=1
    )


class RoutingTable(Table):
    """How drivers find their way."""

    smoothing: Number = key(
        Routing.smoothing, "h", "η: routes that differ by less are blended.", gt=0
    )
    interval: Number | None = key(
        None,
        "h",
        "The time between updates of the routes; 0 is every stage. The scheme's own if absent.",
        ge=0,
    )


class DemandTable(Table):
    """Vehicles that set off during the run."""

    rate: Field = key(Demand.rate, "vehicles/h/km² of buildings", "qmax, or counts.")
    per_land: bool = key(
        Demand.per_land, "", "Whether `rate` is per km² of all land. Counts always are."
    )
    profile: list[Pair] = key(
        Demand.profile,
        "[[h, factor], ...]",
        "g: joined by straight lines, and level beyond the ends.",
        min_length=1,
    )
    elastic: bool = key(Demand.elastic, "", "Whether long trips put people off, by 1 − φ/φmax.")
    frozen: bool = key(
        Demand.frozen, "", "Whether that factor keeps its first value, as it does in `optimise`."
    )


class EmissionsTable(Table):
    """The CO₂ that vehicles emit."""

    coefficients: list[Number] = key(
        Emissions.coefficients,
        "g/h",
        "Of a polynomial in one vehicle's speed in km/h, from the idling term upwards.",
        min_length=1,
    )


class TimeTable(Table):
    """The span of the run."""

    duration: Number = key(0.5, "h", "The time that is simulated.", gt=0)
    step: Number | None = key(None, "h", "The time step; chosen for stability if absent.", gt=0)


class NumericsTable(Table):
    """How the equations are solved."""

    scheme: Annotated[Literal["bounded", "paper"], Word] = key(
        "bounded", "", "Only the bounded scheme keeps the density between 0 and a jam."
    )
    routing_solver: Annotated[Literal["auto", "direct", "multigrid"], Word] = key(
        "auto", "", 'The solver for ψ; "auto" chooses by size.'
    )
    memory_limit: Number | None = key(
        None, "MiB", "The most that a gradient stores; it recomputes the rest.", gt=0
    )


class ScenarioFile(Table):
    """The keys before the first table."""

    format_version: Count = key(FORMAT_VERSION, "", "The version of this format.", ge=1)
    name: Text = key("", "", "The title of the results; the file's name if absent.")
    city: CityTable = key({}, "", "The land and its streets.")
    destinations: Annotated[list[DestinationTable], OneOrMore] = key(
        [], "", "If absent: a mesh's (0, 0), or the middle of a boundary."
    )
    traffic: TrafficTable = key({}, "", "How drivers move.")
    routing: RoutingTable = key({}, "", "How drivers find their way.")
    demand: DemandTable = key({}, "", "Vehicles that set off during the run.")
    parking: ParkingTable = key({}, "", "Where vehicles leave the road.")
    emissions: EmissionsTable = key({}, "", "The CO₂ that vehicles emit.")
    time: TimeTable = key({}, "", "The span of the run.")
    numerics: NumericsTable = key({}, "", "How the equations are solved.")
    optimise: OptimiseTable = key({}, "", "The optimisation of parking.")
    study: StudyTable | None = key(None, "", "A planner's question.")

    @property
    def days(self) -> list[DayTable]:
        """Those that the study must serve."""
        return self.study.days if self.study and self.study.question != "calibrate" else []

    @model_validator(mode="before")
    @classmethod
    def _is_a_known_format(cls, given: Any) -> Any:
        version = given.get("format_version") if isinstance(given, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"format_version is {version}, and this firedrake-traffic reads up to "
                f"{FORMAT_VERSION}. Upgrade firedrake-traffic"
            )
        return given
