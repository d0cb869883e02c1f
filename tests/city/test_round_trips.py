"""One random town, written in every format with its rows shuffled, must read back the same."""

import gzip
import sqlite3
import zipfile
from contextlib import closing
from types import SimpleNamespace

import h5py
import numpy as np
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer

from firedrake_traffic.city import StreetSource, TripSource
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.data.trips.loading import read_trips

pytestmark = pytest.mark.filterwarnings("error::firedrake_traffic.errors.TrafficWarning")

CRS, SIDE, ZONES = "EPSG:32632", 4, [1, 2, 3, 4, 5]
TO_DEGREES = Transformer.from_crs(CRS, "OGC:CRS84", always_xy=True).transform


@pytest.fixture(scope="module", params=range(2))
def town(request):
    """A crooked grid whose inner rows are one-way, with other figures on each way of a street."""
    random = np.random.default_rng(request.param)
    grid = np.indices((SIDE, SIDE)).reshape(2, -1).T
    places = ([690_000, 5_330_000] + 400 * grid + random.uniform(-60, 60, grid.shape)).round(2)
    ids = (1 + random.permutation(len(grid))).tolist()
    links = []
    for a, b in np.argwhere(np.abs(grid - grid[:, None]).sum(axis=2) == 1):
        if not (0 < grid[a, 1] == grid[b, 1] < SIDE - 1 and (a < b) == grid[a, 1] % 2):
            metres = round(np.hypot(*(places[a] - places[b])), 2)
            speed, lanes = random.choice([30, 40, 50, 70]), random.integers(1, 4)
            links.append(
                SimpleNamespace(a=ids[a], b=ids[b], metres=metres, speed=speed, lanes=lanes)
            )
    for number, link in enumerate(links, 1):
        link.id, link.capacity = number, 800 * link.lanes
    trips = random.integers(0, 90, (len(ZONES), len(ZONES))) * (1 - np.eye(len(ZONES), dtype=int))
    return SimpleNamespace(
        nodes=dict(zip(ids, places.tolist(), strict=True)),
        degrees={name: TO_DEGREES(*place) for name, place in zip(ids, places, strict=True)},
        links=links,
        trips=trips,
        shuffled=lambda rows: (lambda rows: [rows[n] for n in random.permutation(len(rows))])(
            list(rows)
        ),
    )


def text(town, header, rows, mark=","):
    return "\n".join([header, *(mark.join(map(str, row)) for row in town.shuffled(rows))]) + "\n"


def saved(file, content):
    file.write_text(content)
    return file


def streets_of(town):
    """Each street once, as its link one way and its link back or None."""
    links = {(link.a, link.b): link for link in town.links}
    return town.shuffled(
        (link, links.get((b, a))) for (a, b), link in links.items() if a < b or (b, a) not in links
    )


def write_layer(file, shapes, columns, **options):
    cells = [
        np.array(values, object if isinstance(values[0], str) else float)
        for values in columns.values()
    ]
    wkb, kind = shapely.to_wkb(shapes), shapes[0].geom_type
    pyogrio.raw.write(
        file, wkb, cells, list(columns), crs="EPSG:4326", geometry_type=kind, **options
    )
    return file


def lines_of(town, links):
    return [shapely.LineString([town.degrees[link.a], town.degrees[link.b]]) for link in links]


def gmns_tables(town):
    links = (
        (k.id, k.a, k.b, 1, k.metres / 1609.344, k.speed / 1.609344, k.lanes, 800)
        for k in town.links
    )
    nodes = ((name, *at, name if name in ZONES else "") for name, at in town.nodes.items())
    return {
        "link": text(
            town, "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity", links
        ),
        "node": text(town, "node_id,x_coord,y_coord,zone_id", nodes),
        "config": "long_length,speed,crs\nmile,mph,WGS 84 / UTM zone 32N\n",
    }


def gmns(town, folder):
    return [saved(folder / f"{name}.csv", table) for name, table in gmns_tables(town).items()][0]


def gmns_zipped(town, folder):
    with zipfile.ZipFile(folder / "town.zip", "w") as archive:
        for name, table in gmns_tables(town).items():
            archive.writestr(f"town/{name}.csv", table)
    return folder / "town.zip"


def gmns_database(town, folder):
    with closing(sqlite3.connect(folder / "town.sqlite")) as database, database:
        for name, table in gmns_tables(town).items():
            header, *rows = (line.split(",") for line in table.splitlines())
            database.execute(
                f"create table {name} ({', '.join(f'{each} text' for each in header)})"
            )
            database.executemany(
                f"insert into {name} values ({', '.join('?' * len(header))})", rows
            )
    return folder / "town.sqlite"


def gmns_shapefile(town, folder):
    """Every other line is drawn backwards, and the Shapefile cuts the names to ten letters."""
    links = town.shuffled(town.links)
    flags = [(-1) ** row for row in range(len(links))]
    lines = [
        line if flag > 0 else line.reverse()
        for line, flag in zip(lines_of(town, links), flags, strict=True)
    ]
    columns = {"from_node_": [k.a for k in links], "to_node_id": [k.b for k in links]}
    columns |= {"directed": [1] * len(links), "dir_flag": flags, "capacity": [800] * len(links)}
    columns |= {"free_speed": [k.speed for k in links], "lanes": [k.lanes for k in links]}
    return write_layer(folder / "roads.shp", lines, columns)


def tntp(town, folder):
    saved(
        folder / "T_node.tntp",
        text(town, "node x y", ((n, *at, ";") for n, at in town.degrees.items()), " "),
    )
    header = (
        f"<NUMBER OF LINKS> {len(town.links)}\n"
        "<ORIGINAL HEADER>~ capacity (per lane) length (m) time (s)\n"
        "<END OF METADATA>\n~ init_node term_node capacity length free_flow_time b power speed "
        "critical_speed lanes ;"
    )
    rows = (
        (k.a, k.b, 800, k.metres, 3.6 * k.metres / k.speed, 0.15, 4, 0, 25, k.lanes, ";")
        for k in town.links
    )
    return saved(folder / "T_net.tntp", text(town, header, rows, " "))


def matsim(town, folder):
    nodes = (f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in town.nodes.items())
    links = [
        f'<link id="{k.id}" from="{k.a}" to="{k.b}" length="{k.metres}" freespeed="{k.speed / 3.6}"'
        f' capacity="{12 * k.capacity}" permlanes="{k.lanes}" modes="bike,car"/>'
        for k in town.links
    ]
    links.append(
        '<link id="pt" from="1" to="2" length="9" freespeed="Infinity" '
        'capacity="9" permlanes="1" modes="pt"/>'
    )
    content = (
        '<?xml version="1.0"?>\n<!DOCTYPE network SYSTEM "network_v2.dtd">\n<network><attributes>'
        f'<attribute name="coordinateReferenceSystem">{CRS}</attribute></attributes>'
        f"<nodes>{''.join(town.shuffled(nodes))}</nodes>"
        f'<links capperiod="12:00:00">{"".join(town.shuffled(links))}</links></network>'
    )
    (folder / "network.xml.gz").write_bytes(gzip.compress(content.encode()))
    return folder / "network.xml.gz"


def sumo(town, folder):
    """Each edge has a pavement, and ends 10 m short of the next."""
    parts = [
        f'<junction id="{n}" type="priority" x="{x - 6e5}" y="{y - 5e6}"/>'
        for n, (x, y) in town.nodes.items()
    ]
    for k in town.links:
        figures = f'speed="{k.speed / 3.6}" length="{k.metres - 10}"'
        lanes = [f'<lane id="{k.id}_{n + 1}" disallow="tram" {figures}/>' for n in range(k.lanes)]
        parts += [
            f'<edge id="{k.id}" from="{k.a}" to="{k.b}">'
            f'<lane id="{k.id}_0" allow="pedestrian" {figures}/>{"".join(lanes)}</edge>',
            f'<edge id=":{k.id}" function="internal">'
            f'<lane id=":{k.id}_0" speed="9" length="10"/></edge>',
        ]
        parts += [
            f'<connection from="{k.id}" to="{out.id}" fromLane="1" toLane="1" via=":{k.id}_0"/>'
            for out in town.links
            if out.a == k.b
        ]
    place = (
        '<location netOffset="-600000,-5000000" '
        'projParameter="+proj=utm +zone=32 +datum=WGS84 +units=m"/>'
    )
    return saved(
        folder / "town.net.xml", f'<net version="1.20">{place}{"".join(town.shuffled(parts))}</net>'
    )


def aequilibrae(town, folder):
    file, (links, backs) = folder / "project_database.sqlite", zip(*streets_of(town), strict=True)
    columns = {
        "link_id": [k.id for k in links],
        "a_node": [k.a for k in links],
        "b_node": [k.b for k in links],
    }
    columns |= {"direction": [back is None for back in backs], "modes": ["tcw"] * len(links)}
    columns |= {"distance": [k.metres for k in links]}
    for way, own in (("ab", links), ("ba", backs)):
        columns |= {
            f"{name}_{way}": [getattr(k, name, np.nan) for k in own]
            for name in ("speed", "lanes", "capacity")
        }
    write_layer(file, lines_of(town, links), columns, layer="links", driver="SQLite")
    ids = town.shuffled(town.degrees)
    points = shapely.points([town.degrees[name] for name in ids])
    write_layer(
        file,
        points,
        {"node_id": ids, "is_centroid": [0] * len(ids)},
        layer="nodes",
        driver="SQLite",
        append=True,
    )
    return folder


def visum(town, folder):
    rows = [
        (k.id, k.a, k.b, "B,C", f"{k.metres / 1000}km", k.lanes, k.capacity, f"{k.speed}km/h")
        for k in town.links
    ]
    rows += [
        (k.id, k.b, k.a, "", f"{k.metres / 1000}km", 0, 0, "0km/h")
        for k, back in streets_of(town)
        if not back
    ]
    tables = [
        "$VISION\n* A town\n$VERSION:VERSNR;FILETYPE\n10.0;Net\n",
        text(town, "$NODE:NO;XCOORD;YCOORD", ((name, *at) for name, at in town.nodes.items()), ";"),
        text(town, "$LINK:NO;FROMNODENO;TONODENO;TSYSSET;LENGTH;NUMLANES;CAPPRT;V0PRT", rows, ";"),
    ]
    return StreetSource(saved(folder / "town.net", "*\n* Table\n".join(tables)), crs=CRS)


def visum_lines(town, folder):
    """A row has both ways, and the shut way of a one-way street may be the first."""
    streets = [pair[:: (-1) ** row] for row, pair in enumerate(streets_of(town))]
    lines = [
        lines_of(town, [k])[0] if k else lines_of(town, [back])[0].reverse() for k, back in streets
    ]
    columns = {}
    for prefix, links in zip(("", "R_"), zip(*streets, strict=True), strict=True):
        columns[f"{prefix}TSYSSET"] = ["B,C" * bool(k) for k in links]
        columns[f"{prefix}V0PRT"] = [f"{k.speed if k else 0}km/h" for k in links]
        columns[f"{prefix}NUMLANES"] = [k.lanes if k else 0 for k in links]
        columns[f"{prefix}CAPPRT"] = [k.capacity if k else 0 for k in links]
    return write_layer(folder / "links.gpkg", lines, columns)


def openstreetmap(town, folder):
    parts = [f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in town.degrees.items()]
    for k, back in streets_of(town):
        tags = {"highway": "secondary", "oneway": "yes", "maxspeed": k.speed, "lanes": k.lanes}
        if back:
            tags |= {"oneway": "no", "maxspeed:backward": back.speed, "lanes:backward": back.lanes}
            tags |= {"lanes": k.lanes + back.lanes}
        written = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        parts.append(f'<way id="{k.id}"><nd ref="{k.a}"/><nd ref="{k.b}"/>{written}</way>')
    return saved(folder / "town.osm", f'<osm version="0.6">{"".join(town.shuffled(parts))}</osm>')


def nodes_at(town, streets, junctions):
    places = streets.projection.to_lonlat(streets.network.points[junctions])
    gaps = np.linalg.norm(places[:, None] - list(town.degrees.values()), axis=2)
    assert gaps.min(axis=1).max() < 1e-6
    return np.array(list(town.degrees))[gaps.argmin(axis=1)].tolist()


@pytest.mark.parametrize(
    "write",
    [
        gmns,
        gmns_zipped,
        gmns_database,
        gmns_shapefile,
        tntp,
        matsim,
        sumo,
        aequilibrae,
        visum,
        visum_lines,
        openstreetmap,
    ],
)
def test_every_format_gives_the_same_streets(town, tmp_path, write):
    streets = read_streets(write(town, tmp_path))
    network = streets.network
    ends = zip(*(nodes_at(town, streets, end) for end in (network.tail, network.head)), strict=True)
    figures = np.transpose(
        [1000 * network.km, network.km / network.hours, network.lanes, network.capacity]
    )
    found = dict(zip(ends, figures[:, : 3 if write in (sumo, openstreetmap) else 4], strict=True))
    assert sorted(found) == sorted((k.a, k.b) for k in town.links)
    for k in town.links:
        own = found[k.a, k.b]
        assert own == pytest.approx([k.metres, k.speed, k.lanes, k.capacity][: len(own)], rel=1e-3)
    assert network.toll_per_km is None


def pairs_of(town):
    return [(ZONES[a], ZONES[b], town.trips[a, b]) for a, b in np.argwhere(town.trips)]


def long_table(town, folder):
    return saved(folder / "od.csv", text(town, "o_zone_id,d_zone_id,volume", pairs_of(town)))


def square_table(town, folder):
    rows = ((zone, *row) for zone, row in zip(ZONES, town.trips, strict=True))
    return saved(folder / "od.csv", text(town, ";" + ";".join(map(str, ZONES)), rows, ";"))


def tntp_trips(town, folder):
    rows = (("Origin", a, "\n", b, ":", count, ";") for a, b, count in pairs_of(town))
    return saved(
        folder / "T_trips.tntp", text(town, f"<TOTAL OD FLOW> {town.trips.sum()}.0", rows, " ")
    )


def omx(town, folder):
    """Its rows and columns are in different orders, with -1 for no trips, beside a skim."""
    rows, columns = (np.array(town.shuffled(range(len(ZONES)))) for _ in range(2))
    with h5py.File(folder / "od.omx", "w") as file:
        file["data/cars"] = np.where(town.trips, town.trips, -1)[rows][:, columns]
        file["data/cars"].attrs["NA"], file["data/travel_time"] = -1, np.ones_like(town.trips)
        for axis, order in enumerate((rows, columns)):
            file[f"lookup/along_{axis}"] = np.array(ZONES)[order]
            file[f"lookup/along_{axis}"].attrs["DIM"] = axis
    with zipfile.ZipFile(folder / "od.zip", "w") as archive:
        archive.write(folder / "od.omx", "matrices/od.omx")
    return folder / "od.zip"


def ptv_list(town, folder):
    rows = ((a, b, count / 4) for a, b, count in pairs_of(town))
    return saved(
        folder / "od.fma", text(town, "$OMR;D3\n* Mode\n4\n0.00 1.00\n* Factor\n4.0", rows, " ")
    )


def ptv_matrix(town, folder):
    order = np.array(town.shuffled(range(len(ZONES))))
    rows = [[len(ZONES)], np.array(ZONES)[order], *town.trips[order][:, order]]
    lines = "\n* A note\n".join(" ".join(map(str, row)) for row in rows)
    return saved(folder / "od.mtx", f'$VN;D2\n{lines}\n$NAMES\n1 "North"\n')


def by_mode(town, folder):
    modes = {"Car driver": 1, "Car passenger": 2, "On foot": 3}
    rows = ((a, b, mode, n * count) for a, b, count in pairs_of(town) for mode, n in modes.items())
    return saved(folder / "od.csv", text(town, "origin,destination,how,count", rows))


def by_nodes(town, folder):
    rows = ((*town.degrees[a], *town.degrees[b], count) for a, b, count in pairs_of(town))
    return saved(
        folder / "od.csv", text(town, "origin_lon,origin_lat,dest_lon,dest_lat,trips", rows)
    )


def desire_lines(town, folder):
    starts, ends, counts = zip(*town.shuffled(pairs_of(town)), strict=True)
    lines = lines_of(town, [SimpleNamespace(a=a, b=b) for a, b in zip(starts, ends, strict=True)])
    columns = {"origin": [f"Z{a}" for a in starts], "destination": [f"Z{b}" for b in ends]}
    return write_layer(folder / "od.geojson", lines, columns | {"trips": counts})


@pytest.mark.parametrize(
    "write",
    [
        long_table,
        square_table,
        tntp_trips,
        omx,
        ptv_list,
        ptv_matrix,
        by_mode,
        by_nodes,
        desire_lines,
    ],
)
def test_every_format_gives_the_same_trips(town, tmp_path, write):
    streets = read_streets(gmns(town, tmp_path))
    trips = read_trips(streets, TripSource(write(town, tmp_path)))
    ends = zip(
        *(nodes_at(town, streets, end) for end in (trips.origin, trips.destination)), strict=True
    )
    found = {pair: count for pair, count in zip(ends, trips.count, strict=True) if count}
    assert found == pytest.approx({(a, b): n for a, b, n in pairs_of(town)})
    assert (set(trips.start), set(trips.end)) == ({0}, {1})
