"""Make a ``Domain`` from a file of streets, and put trips on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.streets.domain import street_layout
from firedrake_traffic.data.files.reading import is_extract, read_features, read_table
from firedrake_traffic.data.parking.kerbs import place_kerbs
from firedrake_traffic.data.shapes import dissolve
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.data.streets.connectors import connect_zones
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.tables.counts import people_column
from firedrake_traffic.data.trips import gravity
from firedrake_traffic.data.trips.loading import read_trips
from firedrake_traffic.errors import InputError, listing
from firedrake_traffic.streets.kerbs import Kerbs
from firedrake_traffic.streets.trips import DETERRENCE, SHARE, Trips

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from firedrake_traffic.model.inputs import Destination


def city_from_streets(
    streets: SourceLike,
    *,
    boundary: SourceLike | None = None,
    obstacles: Sequence[SourceLike] = (),
    cell_size: float | None = None,
    comm: Comm | None = None,
) -> Domain:
    """A city of real streets, for ``City(domain.mesh, streets=domain.streets)``.

    The streets are cut to the ``boundary``, if there is one. ``obstacles`` only say where nobody
    lives. What was assumed and cut off is in ``domain.account["streets"]``.
    """
    return Domain(lambda: layout_from_streets(streets, boundary, obstacles, cell_size), comm)


def layout_from_streets(
    source: SourceLike,
    boundary: SourceLike | None = None,
    obstacles: Sequence[SourceLike] = (),
    cell_size: float | None = None,
) -> Layout:
    """The work of ``city_from_streets``, on one rank."""
    streets = read_streets(source, boundary)
    shapes = [
        streets.frame.place(read_features(each, "obstacles", not is_extract(each)))
        for each in obstacles
    ]
    layout = street_layout(
        streets.network,
        streets.projection,
        streets.boundary,
        dissolve(np.concatenate(shapes)) if shapes else None,
        cell_size,
        {"streets": streets.account},
        streets.drawn,
        connected.network if (connected := connect_zones(streets)) else None,
    )
    layout.street_map = streets
    return layout


def trips_from_file(
    domain: Domain, source: SourceLike, *, factor: float = 1.0, stay: float | None = None
) -> Trips:
    """A table's trips, times ``factor``. Each driver goes home after ``stay`` hours on average."""
    trips = domain.on_root(lambda layout: read_trips(_street_map(layout), source, factor))
    return replace(trips, stay=stay)


def trips_from_residents(
    domain: Domain,
    residents: SourceLike | float,
    column: str | None = None,
    *,
    workplaces: SourceLike | None = None,
    workplaces_column: str | None = None,
    radius: float = 0.0,
    destinations: Sequence[Destination] = (),
    share: float = SHARE,
    deterrence: float = DETERRENCE,
    period: Sequence[float] = (0.0, 1.0),
    factor: float = 1.0,
    stay: float | None = None,
    from_outside: bool = False,
) -> Trips:
    """A guess at a city's trips, by a gravity model: ``share`` of them for each resident.

    ``residents`` is a file with their counts, or their number if they live all along the streets.
    The trips end at the ``workplaces``, whose points spread over ``radius`` km; or else round the
    ``destinations``; or else where people live. A place's pull falls by e in ``deterrence`` hours.
    Trips ``from_outside`` start on the roads over the city's edge instead.
    """
    if not (share > 0 and deterrence > 0 and 0 <= period[0] <= period[1]):
        raise InputError("share and deterrence must be above 0, and period be [first, last].")

    def work(layout: Layout) -> Trips:
        streets, jobs = _street_map(layout), None
        if isinstance(residents, int | float):
            homes = gravity.along_streets(streets, residents)
        else:
            homes = gravity.counts_at_junctions(streets, residents, column or _people(residents))
        if workplaces is not None:
            jobs = gravity.counts_at_junctions(streets, workplaces, workplaces_column, radius)
        elif destinations:
            places = [(*each.at, each.share or 1.0, each.radius) for each in destinations]
            x, y, shares, radii = np.transpose(places)
            jobs = gravity.around(streets, np.column_stack([x, y]), shares, radii)
        return gravity.gravity_trips(
            streets,
            homes,
            jobs,
            share=share,
            deterrence=deterrence,
            period=period,
            factor=factor,
            from_outside=from_outside,
        )

    return replace(domain.on_root(work), stay=stay)


def read_kerbs(
    domain: Domain,
    source: SourceLike | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    hourly_price: float | None = None,
) -> Kerbs:
    """The kerb's spaces, from an inventory, meters, CurbLR or OpenStreetMap's tags.

    With no ``source`` they are a guess, from the streets' lengths and classes. ``columns`` names
    those for roles such as "spaces", "hourly_price" and "max_stay". ``hourly_price`` serves a
    guess, an inventory with no prices, and the spaces that have a charge of no stated amount.
    """

    def work(layout: Layout) -> Kerbs:
        kerbs, entry = place_kerbs(_street_map(layout), source, columns, hourly_price)
        layout.record("kerbs", entry)
        return kerbs

    return domain.on_root(work)


def _people(source: SourceLike) -> str:
    table = read_table(source)
    if column := people_column(table).column:
        return column
    raise InputError(
        f"{table.origin}: name the column that counts the residents. Its columns are: "
        f"{listing(list(table.columns), 40) or 'none'}."
    )


def _street_map(layout: Layout) -> StreetMap:
    if layout.street_map is None:
        raise InputError(
            "Trips and kerbs need a city of real streets. Make it with city_from_streets."
        )
    return layout.street_map
