"""Every GIS format gives the same shapes, and what we write reads back."""

import gzip
import json
import lzma
import zipfile

import arro3.core
import arro3.io
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from firedrake_traffic.city import Projection, Source, write_features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.errors import InputError

RING = [[11.0, 48.0], [11.1, 48.0], [11.1, 48.1], [11.0, 48.1], [11.0, 48.0]]
SQUARE = shapely.Polygon(RING)
UTM = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform


def write_in_utm(path, **options):
    shape = shapely.force_3d(shapely.transform(SQUARE, UTM, interleaved=False), 500)
    columns = [np.array(["Brück"], dtype=object)]
    options = {"crs": "EPSG:25832", "geometry_type": "Polygon Z"} | options
    pyogrio.raw.write(path, shapely.to_wkb([shape]), columns, ["Name"], **options)
    return path


def assert_is_the_square(source):
    (shape,) = read_features(source).in_degrees().shapes
    assert shape.normalize().equals_exact(SQUARE.normalize(), 1e-7)
    assert not shape.has_z


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.fgb"])
def test_any_format_in_any_coordinate_system(tmp_path, name):
    path = write_in_utm(tmp_path / name)
    assert_is_the_square(path)
    assert read_features(path).table.labels() == ["Brück"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_zipped_shapefile_that_names_no_encoding(tmp_path, encoding):
    write_in_utm(tmp_path / "a.shp", encoding=encoding)
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"a.{suffix}", f"data/a.{suffix}")
        archive.writestr("__MACOSX/data/._a.shp", "?")
    assert_is_the_square(tmp_path / "download.zip")
    assert read_features(tmp_path / "download.zip").table.labels() == ["Brück"]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"type": "Polygon", "coordinates": [RING]}),
        json.dumps({"type": "Polygon", "coordinates": [RING[:-1], [[11, 48]]]}),
        json.dumps({"geometry": {"type": "Polygon", "coordinates": [[[*p, 9] for p in RING]]}}),
        f"// An export\nvar city = {shapely.to_geojson(SQUARE)};\n",
        f'name;WKT\na;"{SQUARE.wkt}"\n',
    ],
)
def test_loose_forms(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="utf-16")
    assert_is_the_square(tmp_path / "a.txt")


@pytest.mark.parametrize(
    "data",
    [
        json.dumps(
            {
                "geometryType": "esriGeometryPolygon",
                "spatialReference": {"wkid": 4326},
                "features": [{"attributes": {}, "geometry": {"rings": [RING[::-1]]}}],
            }
        ).encode(),
        json.dumps(
            {
                "type": "Topology",
                "objects": {"a": {"type": "Polygon", "arcs": [[0]]}},
                "arcs": [RING],
            }
        ).encode(),
        gzip.compress(shapely.to_geojson(SQUARE).encode()),
        lzma.compress(shapely.to_geojson(SQUARE).encode()),
    ],
    ids=["Esri JSON", "TopoJSON", "gzip", "xz"],
)
def test_a_format_is_known_by_its_content(tmp_path, data):
    (tmp_path / "download").write_bytes(data)
    assert_is_the_square(tmp_path / "download")


def test_geoparquet(tmp_path):
    shape = shapely.transform(SQUARE, UTM, interleaved=False)
    about = {"encoding": "WKB", "crs": pyproj.CRS(25832).to_json_dict()}
    geo = json.dumps({"primary_column": "shape", "columns": {"shape": about}})
    column = arro3.core.Array([shape.wkb], arro3.core.DataType.binary())
    table = arro3.core.Table.from_pydict({"shape": column})
    arro3.io.write_parquet(table, tmp_path / "a.parquet", key_value_metadata={"geo": geo})
    assert_is_the_square(tmp_path / "a.parquet")


@pytest.mark.parametrize("name", ["a.xlsx", "a.ods"])
def test_a_spreadsheet(tmp_path, name):
    columns = [np.array([11.5, 11.25]), np.array([48.5, 48.25]), np.array([1200, 85])]
    pyogrio.raw.write(tmp_path / name, None, columns, ["Lon", "Lat", "Spaces"])
    features = read_features(tmp_path / name)
    assert shapely.get_coordinates(features.shapes).tolist() == [[11.5, 48.5], [11.25, 48.25]]
    assert features.table.numbers("spaces").tolist() == [1200, 85]


@pytest.mark.parametrize("name", ["a.csv", "a.geojson", "a.gpkg"])
def test_too_many_rows_are_refused(tmp_path, name):
    points = None if name == "a.csv" else shapely.to_wkb(shapely.points([[11, 48]] * 3))
    options = {"geometry_type": "Point", "crs": "EPSG:4326"}
    pyogrio.raw.write(tmp_path / name, points, [np.arange(3)], ["n"], **options)
    with pytest.raises(InputError, match="3 trips, and the limit is 2"):
        read_features(tmp_path / name, limit=RowLimit(2, "trips"))


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["Point", "Polygon", "Feature", ""]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["type", "features", "geometry", "coordinates", "properties", "lon", "lat"]
            ),
            inner,
        )
    ),
    max_leaves=12,
)


@given(JSON)
def test_any_json_gives_features_or_an_input_error(tmp_path_factory, document):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(
        json.dumps([document] if isinstance(document, list) else {"features": [document]})
    )
    try:
        features = read_features(path, needed=False)
        assert len(features.shapes) == len(features.table)
    except InputError as error:
        assert "any.json" in str(error)


def test_metres_need_a_coordinate_system(tmp_path):
    path = write_in_utm(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    with pytest.raises(InputError, match="metres.*crs ="):
        read_features(path).in_degrees()
    with pytest.raises(InputError, match='"EPSG:1" is not one'):
        read_features(Source(path, crs="EPSG:1")).in_degrees()
    assert_is_the_square(Source(path, crs="EPSG:25832"))


def test_empty_layers_need_not_be_told_apart(tmp_path):
    (tmp_path / "a.gpx").write_text('<gpx version="1.1"><wpt lon="11" lat="48"/></gpx>')
    assert read_features(tmp_path / "a.gpx").shapes.tolist() == [shapely.Point(11, 48)]


def test_one_of_several_layers_must_be_named(tmp_path):
    for layer in ("water", "parks"):
        path = write_in_utm(tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(InputError, match="water, parks"):
        read_features(path)
    assert_is_the_square(Source(path, layer="Parks"))


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b'{"type": "FeatureCollection", "features": [', "not valid JSON"),
        (b"lon,lat\n", "no rows"),
        (b'{"a":' * 100_000, "not valid JSON"),
        (b'{"type": "Polygon", "coordinates": [[1, 2]]}', "feature 1"),
        (b'{"type": "FeatureCollection", "features": []}', "no shapes"),
        (b"<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"PK\x03\x04 cut short", "cannot be unzipped"),
        (b"SQLite format 3\0 cut short", "cannot be read"),
        (b"name,spaces\na,1\n", "longitude and latitude"),
        (b"lon,lat\n47.6,-122.3\n", "swapped"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, contents, cause):
    (tmp_path / "bad").write_bytes(contents)
    with pytest.raises(InputError, match=f"bad.*{cause}"):
        read_features(tmp_path / "bad").in_degrees()


@pytest.mark.parametrize("origin", [(11.0, 48.0), (179.99, -17.0), (25.0, 70.0)])
def test_the_projection_keeps_distances_on_the_ellipsoid(origin):
    far = pyproj.Geod(ellps="WGS84").fwd(*origin, 90, 20_000)[:2]
    assert Projection(*origin).to_km(far) == pytest.approx([20, 0], abs=1e-3)
    assert Projection(*origin).to_lonlat([20, 0]) == pytest.approx(far, abs=1e-5)


@pytest.mark.parametrize("name", ["out.geojson", "out.gpkg"])
@pytest.mark.parametrize("geometries", [[[0, 0], [1, 2]], [[[0, 0], [1, 0], [0, 2]]] * 2])
def test_exported_features_read_back(tmp_path, origin, name, geometries):
    columns = {"name": ["Dom", None], "speed": [1.5, np.inf], "spaces": [3, 4]}
    write_features(tmp_path / name, Projection(*origin), np.array(geometries), columns)
    features = read_features(tmp_path / name).in_km(Projection(*origin))
    last = shapely.get_coordinates(features.shapes[1])[:3]
    assert last == pytest.approx(np.atleast_2d(geometries[1]), abs=2e-5)
    assert features.table.texts("name") == ["Dom", ""]
    np.testing.assert_equal(features.table.numbers("speed"), [1.5, np.nan])
