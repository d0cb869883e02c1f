"""Turn a city's files into a tagged mesh, and its data into fields.

Files are read on rank 0, which also gives the warnings. Every function that takes a
``Domain`` or a communicator is collective. Names load on first use, and so do the GIS libraries.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firedrake_traffic.city.build import mesh_city, read_mesh
    from firedrake_traffic.city.domain import Domain
    from firedrake_traffic.city.export import write_features
    from firedrake_traffic.city.guadalajara import guadalajara_domain, guadalajara_mesh
    from firedrake_traffic.city.placing.car_parks import read_car_parks
    from firedrake_traffic.city.placing.counts import counts_per_km2, density_from_counts
    from firedrake_traffic.city.placing.fields import (
        nodal_values,
        polygon_values,
        porosity_from_buildings,
        porosity_from_streets,
        read_zones,
    )
    from firedrake_traffic.city.placing.places import read_observations, read_sites
    from firedrake_traffic.city.streets.build import (
        city_from_streets,
        read_kerbs,
        trips_from_file,
        trips_from_residents,
    )
    from firedrake_traffic.data.projection import Projection
    from firedrake_traffic.data.source import Source, StreetSource, TripSource

__all__ = [
    "Domain",
    "Projection",
    "Source",
    "StreetSource",
    "TripSource",
    "city_from_streets",
    "counts_per_km2",
    "density_from_counts",
    "guadalajara_domain",
    "guadalajara_mesh",
    "mesh_city",
    "nodal_values",
    "polygon_values",
    "porosity_from_buildings",
    "porosity_from_streets",
    "read_car_parks",
    "read_kerbs",
    "read_mesh",
    "read_observations",
    "read_sites",
    "read_zones",
    "trips_from_file",
    "trips_from_residents",
    "write_features",
]

_MODULES = {
    "city.build": "mesh_city read_mesh",
    "city.domain": "Domain",
    "city.export": "write_features",
    "city.guadalajara": "guadalajara_domain guadalajara_mesh",
    "city.placing.car_parks": "read_car_parks",
    "city.placing.counts": "counts_per_km2 density_from_counts",
    "city.placing.fields": "nodal_values polygon_values porosity_from_buildings "
    "porosity_from_streets read_zones",
    "city.placing.places": "read_observations read_sites",
    "city.streets.build": "city_from_streets read_kerbs trips_from_file trips_from_residents",
    "data.projection": "Projection",
    "data.source": "Source StreetSource TripSource",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"firedrake_traffic.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
