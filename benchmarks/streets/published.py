"""Scenarios for the public files as they are published."""

from pathlib import Path

#: Each city's streets and trips.
_FILES = {
    "anaheim": (
        "{ file = 'DATA/Anaheim_net.tntp', nodes = 'DATA/anaheim_nodes.geojson' }",
        "'DATA/Anaheim_trips.tntp'",
    ),
    "berlin": (
        "{ file = 'DATA/berlin-center_net.tntp', length_unit = 'm', time_unit = 3, crs = 'mi' }",
        "'DATA/berlin-center_trips.tntp'",
    ),
    "cottbus": ("{ file = 'DATA/links.csv', crs = 'EPSG:25833' }", "'DATA/trips.csv'"),
    "lima": ("'DATA/link.csv'", "'DATA/demand.csv'"),
    "roanoke": ("'DATA/link.csv'", "'DATA/trips_gravity.csv'"),
    "siouxfalls": ("'DATA/SiouxFalls_net.tntp'", "'DATA/SiouxFalls_trips.tntp'"),
    "manhattan": ("'DATA/streets_osm.geojson'", "'DATA/taxi_trips_2016.csv'"),
}


def scenario(name: str, data: Path, folder: Path) -> Path:
    streets, trips = (text.replace("DATA", str(data / name)) for text in _FILES[name])
    path = folder / f"{name}.toml"
    path.write_text(f"[city]\nstreets = {streets}\n\n[demand]\ntrips = {{ file = {trips} }}\n")
    return path
