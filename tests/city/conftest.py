"""Small cities, drawn in km and saved in longitude and latitude."""

import json
import tomllib
import warnings
from types import SimpleNamespace

import pytest
import shapely

from firedrake_traffic.city import Projection
from firedrake_traffic.scenario.init import draft, init_scenario

ORIGIN = (11.0, 48.0)


@pytest.fixture(scope="session")
def origin():
    return ORIGIN


@pytest.fixture
def save(tmp_path):
    """Write shapes in km, with a list of values for each column, as a GeoJSON file."""

    def write(name, shapes, /, **columns):
        shapes = shapely.transform(shapes, Projection(*ORIGIN).to_lonlat)
        features = [
            {
                "type": "Feature",
                "geometry": None if shape is None else shape.__geo_interface__,
                "properties": {key: cells[row] for key, cells in columns.items()},
            }
            for row, shape in enumerate(shapes)
        ]
        path = tmp_path / f"{name}.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    return write


@pytest.fixture
def square(save):
    """A boundary of 16 km²."""
    return save("square", [shapely.box(-2, -2, 2, 2)])


@pytest.fixture
def write(tmp_path):
    """Save a text, in which {x0} and {y0} to {x2} and {y2} are three places in the square."""
    places = Projection(*ORIGIN).to_lonlat([(0.1, 1.2), (0.4, -0.3), (-1.1, -0.6)]).round(5)
    names = {f"{axis}{n}": xy[a] for n, xy in enumerate(places) for a, axis in enumerate("xy")}

    def write_text(name, text):
        for key, value in names.items():
            text = text.replace(f"{{{key}}}", str(value))
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write_text


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Draft a porous scenario with no picture, and give all that was understood and said."""
    trials = []
    monkeypatch.setattr(draft, "draw", lambda trial: trials.append(trial) or b"")

    def run(*files, **options):
        options = {"cell_size": 0.4, "overwrite": True} | options
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = init_scenario(files, tmp_path / "draft.toml", **options)
        trial = trials.pop()
        return SimpleNamespace(
            **vars(trial),
            area=trial.layout.mesh.area,
            spaces=sum(park.spaces for park in trial.car_parks),
            scenario=result.scenario,
            settings=tomllib.loads(result.scenario.read_text(encoding="utf-8")),
            notes="\n".join(result.notes),
            warnings="\n".join(str(warning.message) for warning in caught),
        )

    return run
