"""Every table and key of a scenario file. The model's own come from its declarations."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import (
    City,
    Demand,
    Destination,
    Driving,
    Emissions,
    Routing,
    Traffic,
)
from firedrake_traffic.model.terms import MODELS
from firedrake_traffic.scenario.declared import declared_key, table_of
from firedrake_traffic.scenario.keys import (
    Count,
    File,
    Groups,
    Keys,
    Number,
    OneOrMore,
    Pair,
    Text,
    Word,
    key,
)
from firedrake_traffic.scenario.optimise_schema import OptimiseTable
from firedrake_traffic.scenario.parking_schema import ParkingTable
from firedrake_traffic.scenario.sources import STREET_WIDTH, Porosity, Source, jam_density
from firedrake_traffic.scenario.streets_schema import ByClass, SpeedFactorTable, Streets, TripTables
from firedrake_traffic.scenario.study_schema import DayTable, StudyTable

#: It rises when an older version of the package would misread a scenario.
FORMAT_VERSION = 1

#: The ways to give a city, each with the keys that it can take.
_CITY_FORMS = {
    "mesh": {"limit", "walls", "exits", "origin", "mesh_unit"},
    "boundary": {"obstacles", "bridges", "cell_size", "open_boundary"},
    "built_in": {"cell_size"},
    "streets": {"obstacles", "cell_size"},
}
TrafficModel: Any = Literal[*MODELS, "streets"]


class CityTable(table_of(City)):  # type: ignore[misc]
    """The land and its streets. Give one of `mesh`, `boundary` and `built_in` for the porous
    models, or `streets`, with a `boundary` if they are to be cut to one."""

    streets: Streets | None = key(None, "source", "A network of [real streets](streets.md).")
    mesh: File | None = key(None, "path", "A Gmsh 2.2 or 4.1 mesh of triangles.")
    mesh_unit: Annotated[Literal["km", "m", "ft", "mi"], Word] | None = key(
        None, "", "The unit of the mesh's file; km if absent. Points in the scenario are in km."
    )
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
    open_boundary: bool | None = key(
        None, "", "Whether vehicles can drive out across the boundary; false if absent."
    )
    built_in: Annotated[Literal["guadalajara"], Word] | None = key(
        None, "", "A city that comes with the package. Its outline is approximate."
    )
    cell_size: Number | None = key(
        None,
        "km",
        "The side of a triangle. If absent, a boundary gets about 4,000 nodes, the built-in city "
        "the paper's size, and streets a size that suits their extent.",
        gt=0,
    )
    porosity: Porosity = declared_key(City, "porosity")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = self.model_dump(exclude_none=True).keys()
        forms = [form for form in _CITY_FORMS if form in given]
        if "streets" in forms and "boundary" in forms:
            forms.remove("boundary")
        if len(forms) != 1:
            raise InputError(
                "give one of mesh (a Gmsh file), boundary (a GIS file), streets (a network) and "
                'built_in = "guadalajara"' + (f", not {' and '.join(forms)}" if forms else "")
            )
        for form, keys in _CITY_FORMS.items():
            if stray := sorted((keys & given) - _CITY_FORMS[forms[0]]):
                raise InputError(
                    f"city.{stray[0]} goes with city.{form}, not with city.{forms[0]}. Remove it"
                )
        return self


class DestinationTable(table_of(Destination)):  # type: ignore[misc]
    at: Pair = declared_key(Destination, "at", default=...)


class TrafficTable(table_of(Traffic)):  # type: ignore[misc]
    model: Annotated[TrafficModel, Word] = key(
        Traffic.model, "", 'The momentum equation, or "streets", which `city.streets` selects.'
    )
    speed_factors: Annotated[list[SpeedFactorTable], OneOrMore] | None = key(
        None, "", "Changes to the free speeds through the day. On real streets alone."
    )
    capacity_factor: ByClass | None = key(
        None, "", "Multiplies the capacities: a number, or a table by class. On real streets alone."
    )
    jam_threshold: Number = key(
        0.75, "share of ρmax", "Denser traffic counts as congested.", gt=0, le=1
    )


class RoutingTable(table_of(Routing)):  # type: ignore[misc]
    pass


class DrivingTable(table_of(Driving)):  # type: ignore[misc]
    pass


class DemandTable(table_of(Demand)):  # type: ignore[misc]
    trips: Annotated[list[TripTables], OneOrMore] | None = key(
        None, "", "A file of trips, a gravity model, or a list of either. On real streets alone."
    )


class EmissionsTable(table_of(Emissions)):  # type: ignore[misc]
    pass


class TimeTable(Keys):
    """The span of the run."""

    duration: Number = key(
        0.5,
        "h",
        "The time that is simulated. On real streets, if absent, enough for the trips to end.",
        gt=0,
    )
    step: Number | None = key(None, "h", "The time step; chosen for stability if absent.", gt=0)


class NumericsTable(Keys):
    """How the equations are solved."""

    scheme: Annotated[Literal["bounded", "paper"], Word] = key(
        "bounded", "", "Only the bounded scheme keeps the density between 0 and a jam."
    )
    order: Count = key(
        1, "", "Of the bounded scheme in space: 2 is dearer, and far better at jams.", ge=1, le=2
    )
    routing_solver: Annotated[Literal["auto", "direct", "multigrid"], Word] = key(
        "auto", "", 'The solver for ψ; "auto" chooses by size.'
    )
    memory_limit: Number | None = key(
        None, "MiB", "The most that a gradient stores; it recomputes the rest.", gt=0
    )


class ScenarioFile(Keys):
    """The keys before the first table."""

    format_version: Count = key(FORMAT_VERSION, "", "The version of this format.", ge=1)
    name: Text = key("", "", "The title of the results; the file's name if absent.")
    city: CityTable = key({}, "", "The land and its streets.")
    destinations: Annotated[list[DestinationTable], OneOrMore] = key(
        [], "", "If absent: a mesh's (0, 0), or the middle of a boundary."
    )
    traffic: TrafficTable = key({}, "", "How drivers move.")
    routing: RoutingTable = key({}, "", "How drivers find their way.")
    driving: DrivingTable = key({}, "", "The laws of real streets.")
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
        return self.study.days if self.study and self.study.reads("days") else []

    @model_validator(mode="before")
    @classmethod
    def _has_a_jam_to_suit_the_streets(cls, given: Any) -> Any:
        """The usual jam density goes with a porosity that counts all open land as street."""
        match given:
            case {"city": {"porosity": {"streets": _} as streets}}:
                width, traffic = streets.get("width"), given.get("traffic", {})
                width = width if isinstance(width, int | float) and width > 0 else STREET_WIDTH
                if isinstance(traffic, dict):
                    return given | {"traffic": {"max_density": jam_density(width), **traffic}}
        return given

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

    @model_validator(mode="after")
    def _has_a_model_that_suits_the_city(self) -> Self:
        traffic = self.traffic
        if self.city.streets is None:
            needs = {
                'traffic.model = "streets"': traffic.model == "streets",
                "demand.trips": self.demand.trips,
                "parking.kerbs": self.parking.kerbs,
                "traffic.speed_factors": traffic.speed_factors,
                "traffic.capacity_factor": traffic.capacity_factor,
            }
            if given := [name for name, value in needs.items() if value]:
                raise InputError(f"{given[0]} needs real streets. Give their file as city.streets")
        elif traffic.model != "streets":
            raise InputError(
                f'city.streets selects traffic.model = "streets", not "{traffic.model}". For a '
                'porous model, give a boundary and city.porosity = { streets = "..." } instead'
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _let_streets_select_their_model(cls, given: Any) -> Any:
        match given:
            case {"city": {"streets": _}} if isinstance(traffic := given.get("traffic", {}), dict):
                return {**given, "traffic": {"model": "streets", **traffic}}
        return given
