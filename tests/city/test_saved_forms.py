"""The readers of streets, trips and observations take a table however it was saved."""

import re

import numpy as np
import pytest

from firedrake_traffic.city import StreetSource, TripSource
from firedrake_traffic.city.streets.build import layout_from_streets
from firedrake_traffic.data.observations.counts import read_counts
from firedrake_traffic.data.observations.feed import read_feed
from firedrake_traffic.data.observations.journeys import read_journeys
from firedrake_traffic.data.observations.source import ObservationSource
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.data.trips.loading import read_trips
from firedrake_traffic.model.inputs import CarPark

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")

NODES = "node_id,x_coord,y_coord\n1,10.99,47.99\n2,11.01,47.99\n3,11.01,48.01\n4,10.99,48.01\n"
ENDS = "origin_lon,origin_lat,destination_lon,destination_lat"
THERE, BACK = "10.99,47.99,11.01,48.01", "11.01,48.01,10.99,47.99"
TABLES = {
    "streets": "name,from_node_id,to_node_id,free_speed,lanes\n"
    "Süd,1,2,47.5,2\nOst,2,3,30,1\nNord,3,4,50,1\nWest,4,1,50,1\n",
    "trips": f"{ENDS},trips,purpose\n{THERE},1200,Büro\n{BACK},85.5,Büro\n",
    "journeys": f"{ENDS},seconds,depart\n{THERE},385.5,08:15\n{BACK},420,09:30\n",
    "counts": "site,lon,lat,time,count\nSüd,11.0,47.99,08:00,1310\nSüd,11.0,47.99,09:00,920\n",
    "feed": "name,time,free\nTür,2024-05-13 08:00,50\nTür,2024-05-13 09:00,45\n",
}
SAVINGS = {
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "tabs in UTF-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "Windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "a title": lambda t: f"Survey of 2024, draft\n\n{t}".encode("utf-8-sig"),
    "capitals": lambda t: re.sub("^.*", lambda header: header[0].upper(), t).encode(),
}


@pytest.fixture(scope="module")
def readers(tmp_path_factory):
    """For each table: what reads its figures, and what they must be."""
    folder = tmp_path_factory.mktemp("ring")
    (folder / "node.csv").write_text(NODES)
    (folder / "link.csv").write_text(TABLES["streets"], encoding="utf-8")
    layout, parks = layout_from_streets(folder / "link.csv"), [CarPark("Tür", (0, 0), 100)]

    def speeds(file):
        network = read_streets(StreetSource(file, nodes=folder / "node.csv")).network
        return np.sort(network.km / network.hours)

    return {
        "streets": (speeds, [30, 47.5, 50, 50]),
        "trips": (lambda f: read_trips(layout.street_map, TripSource(f)).count, [1200, 85.5]),
        "journeys": (
            lambda f: 3600 * read_journeys(layout, ObservationSource(f)).hours,
            [385.5, 420],
        ),
        "counts": (lambda f: read_counts(layout, ObservationSource(f)).vehicles, [1310, 920]),
        "feed": (lambda f: read_feed(ObservationSource(f), parks, 0).free[0, 0, 8:10], [50, 45]),
    }


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", TABLES)
def test_a_saved_table_gives_the_same_figures(readers, tmp_path, kind, saving):
    read, expected = readers[kind]
    (tmp_path / "saved.csv").write_bytes(SAVINGS[saving](TABLES[kind]))
    assert read(tmp_path / "saved.csv") == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "from_node_id,to_node_id,count\n1,2,70\n2,1,30\n3,4,5",
        "link_id,direction,count\n1,E,70\n1,W,30\n3,,5",
    ],
)
def test_counts_may_name_their_links(tmp_path, text):
    (tmp_path / "node.csv").write_text(NODES)
    (tmp_path / "link.csv").write_text("from,to,oneway\n1,2,no\n2,3,no\n3,4,yes\n4,1,no")
    (tmp_path / "counts.csv").write_text(text)
    layout = layout_from_streets(tmp_path / "link.csv")
    counts = read_counts(layout, ObservationSource(tmp_path / "counts.csv"))
    sites = dict(zip(counts.vehicles, counts.site[counts.counter], strict=True))
    assert sites[70] == sites[30] != sites[5]
    assert counts.capacity.tolist() == [700] * 3, "Each counts one way of one street"
