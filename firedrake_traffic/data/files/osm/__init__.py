"""Pick a city's boundary, obstacles, streets and car parks from an OpenStreetMap extract."""

from firedrake_traffic.data.files.osm.layers import read_osm, with_other_tags

__all__ = ["read_osm", "with_other_tags"]
