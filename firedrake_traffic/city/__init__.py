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
    from firedrake_traffic.city.placing.counts import counts_per_km2, density_from_counts
    from firedrake_traffic.city.placing.fields import (
        nodal_values,
        polygon_values,
        porosity_from_buildings,
        porosity_from_streets,
        read_zones,
    )
    from firedrake_traffic.city.placing.places import read_car_parks, read_observations, read_sites
    from firedrake_traffic.city.projection import Projection
    from firedrake_traffic.city.source import Source

__all__ = [
    "Domain",
    "Projection",
    "Source",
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
    "read_mesh",
    "read_observations",
    "read_sites",
    "read_zones",
    "write_features",
]

_MODULES = {
    "Domain": "domain",
    "Projection": "projection",
    "Source": "source",
    "counts_per_km2": "placing.counts",
    "density_from_counts": "placing.counts",
    "guadalajara_domain": "guadalajara",
    "guadalajara_mesh": "guadalajara",
    "mesh_city": "build",
    "nodal_values": "placing.fields",
    "polygon_values": "placing.fields",
    "porosity_from_buildings": "placing.fields",
    "porosity_from_streets": "placing.fields",
    "read_car_parks": "placing.places",
    "read_mesh": "build",
    "read_observations": "placing.places",
    "read_sites": "placing.places",
    "read_zones": "placing.fields",
    "write_features": "export",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
