"""What is saved of real runs."""

import csv
import json
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pyogrio
import pytest
import shapely
from PIL import Image
from pyproj import Geod

from firedrake_traffic.city import guadalajara_domain
from firedrake_traffic.errors import InputError, TrafficError, TrafficWarning
from firedrake_traffic.model.inputs import CarPark, City, Model, Parking, Traffic
from firedrake_traffic.optimise.check import GradientCheck
from firedrake_traffic.optimise.problem import Plan
from firedrake_traffic.results import (
    Check,
    Curves,
    Findings,
    Map,
    Maps,
    Output,
    Recorder,
    Section,
    Table,
    draw_maps,
    folder,
    save_gradient_check,
    save_plan,
    save_result,
    save_study,
    write_report,
)
from firedrake_traffic.results.content.quantities import quantities_of
from firedrake_traffic.results.drawing.run_maps import panels_over_time
from firedrake_traffic.results.formats import gis
from firedrake_traffic.results.formats.archive import load
from firedrake_traffic.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("error:The results are saved without")


def simulate(domain, rate=None):
    car_parks = [
        CarPark("=1+1", (1.0, 0.0), 100),
        CarPark("Estación", (-2.0, 1.0), 50_000, price=0.5, radius=0.4),
    ]
    model = Model(
        City(domain.mesh, limit=domain.limit),
        traffic=Traffic(initial_density=200.0),
        parking=Parking(rate=rate, car_parks=car_parks),
    )
    recorder = Recorder(frames=4)
    return Simulation(model, duration=0.06).run(recorder), recorder


def numbers(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def contents(directory):
    return {path.name: path.is_file() and path.read_bytes() for path in directory.iterdir()}


@pytest.fixture(scope="module")
def domain():
    return guadalajara_domain(cell_size=1.5)


@pytest.fixture(scope="module")
def run(domain):
    return simulate(domain)


@pytest.fixture(scope="module")
def result(run):
    return run[0]


@pytest.fixture(scope="module")
def saved(domain, run, tmp_path_factory):
    output = Output(tmp_path_factory.mktemp("saved"), projection=domain.projection)
    save_result(run[0], output, recorder=run[1])
    return output.directory


def test_the_summary_has_the_runs_totals(saved, result):
    summary = json.loads((saved / "summary.json").read_text())
    for key in [
        "nodes",
        "ranks",
        "area_km2",
        "steps",
        "time_step",
        "vehicle_hours",
        "density_min",
        "density_max",
    ]:
        assert summary[key] == getattr(result, key)
    assert summary["vehicles"] == vars(result.vehicles)
    assert summary["measures"] == result.measures
    assert summary["spaces"] == pytest.approx(50_100)
    assert summary["seconds"].keys() == {"setup", "solve"}
    assert summary["model"]["traffic"]["initial_density"] == 200
    assert {"firedrake", "firedrake-traffic"} <= summary["versions"].keys()
    assert {*summary["files"], "summary.json"} == contents(saved).keys()


def test_tables_hold_the_history_and_the_last_state(saved, result):
    history, final = numbers(saved / "timeseries.csv"), numbers(saved / "final.csv")
    columns = "time_h on_street parked mean_speed near_destination jam_area_km2"
    assert history.dtype.names[:6] == tuple(columns.split())
    assert history["on_street"][-1] == pytest.approx(result.vehicles.on_street, rel=1e-12)
    assert final.dtype.names[:6] == ("x", "y", "density", "speed", "travel_time", "parking_rate")
    assert len(final) == result.nodes
    points = result.model.city.mesh.coordinates.dat.data_ro
    rows = shapely.STRtree(shapely.points(final["x"], final["y"])).nearest(shapely.points(points))
    for name in final.dtype.names[2:]:
        expected = getattr(result.final, name).dat.data_ro
        np.testing.assert_allclose(final[name][rows], expected, rtol=1e-13)


def test_car_parks_are_listed_with_their_names_as_text(saved, result):
    with (saved / "car_parks.csv").open(encoding="utf-8") as file:
        small, large = csv.DictReader(file)
    assert list(small)[:4] == ["name", "spaces", "peak_occupied", "full_at_h"]
    assert (small["name"], large["name"], large["full_at_h"]) == ("'=1+1", "Estación", "")
    assert float(small["peak_occupied"]) == result.car_parks[0].peak_occupied > 0
    header, *rows = (saved / "occupancy.csv").read_text(encoding="utf-8").splitlines()
    assert header == "time_h,'=1+1,Estación"
    assert tuple(float(row.split(",")[2]) for row in rows) == result.car_parks[1].occupied


def test_the_speed_shown_is_the_drivers_and_the_speed_column_is_not(saved):
    final = numbers(saved / "final.csv")
    moving = (final["density"] < 500) & (final["speed"] > 1)
    assert moving.sum() > 20
    np.testing.assert_allclose(
        final["speed"][moving] / final["ground_speed"][moving], 0.6, rtol=1e-3
    )
    (panel,) = panels_over_time(load(saved).runs, [*quantities_of(load(saved).runs)][1], [0.06])
    np.testing.assert_allclose(panel.frames[0], final["ground_speed"], rtol=1e-6)


def test_the_series_and_the_animation_span_the_run(saved, result):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    frames = list(ElementTree.parse(saved / "paraview" / "traffic.pvd").iter("DataSet"))
    times = [float(frame.get("timestep")) for frame in frames]
    assert (times[0], times[-1]) == (0, 0.06) and 3 <= len(times) <= 4
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(saved / "paraview" / frames[-1].get("file")))
    reader.Update()
    density = result.final.density.dat.data_ro
    stored = reader.GetOutput().GetPointData().GetArray("density")
    assert stored.GetRange() == pytest.approx((density.min(), density.max()))
    with Image.open(saved / "animation.gif") as animation:
        assert animation.n_frames == len(times)


def exported(path, layer=None):
    """Each feature's area on the globe in km², and the columns."""
    meta, _, shapes, columns = pyogrio.raw.read(path, layer=layer)
    globe = Geod(ellps="WGS84")
    areas = [abs(globe.geometry_area_perimeter(each)[0]) / 1e6 for each in shapely.from_wkb(shapes)]
    return np.array(areas), dict(zip(meta["fields"], columns, strict=True))


@pytest.mark.parametrize("file", ["cells.geojson", "results.gpkg"])
def test_the_export_holds_the_citys_area_and_vehicles(saved, result, file):
    areas, columns = exported(saved / file, "cells")
    assert areas.sum() == pytest.approx(result.area_km2, rel=1e-4)
    vehicles = areas @ (columns["porosity"] * columns["density"])
    assert vehicles == pytest.approx(result.vehicles.on_street, rel=1e-4)
    west, south, east, north = pyogrio.read_info(saved / file, layer="cells")["total_bounds"]
    assert west < -103.35 < east and south < 20.67 < north


def test_a_large_mesh_is_exported_as_squares(domain, result, tmp_path, monkeypatch):
    monkeypatch.setattr(gis, "MOST_CELLS", 10)
    monkeypatch.setattr(gis, "SQUARES_ACROSS", 40)
    save_result(result, Output(tmp_path, extras=["gis"], projection=domain.projection))
    areas, _ = exported(tmp_path / "results.gpkg", "cells")
    assert np.ptp(areas) < 1e-3 * areas[0]
    assert areas.sum() == pytest.approx(result.area_km2, rel=0.02)
    assert list(exported(tmp_path / "results.gpkg", "car_parks")[1]["spaces"]) == [100, 50_000]


def test_overwriting_must_be_asked_for_and_spares_other_files(result, tmp_path):
    save_result(result, Output(tmp_path, extras=["paraview"], attachments={"mine.toml": "a = 1"}))
    earlier = contents(tmp_path)
    with pytest.raises(InputError, match="already holds results"):
        save_result(result, tmp_path)
    assert contents(tmp_path) == earlier
    save_result(result, Output(tmp_path, extras=[], overwrite=True))
    assert contents(tmp_path).keys() == earlier.keys() - {"paraview"}


def test_a_full_disk_keeps_earlier_results_and_a_failed_extra_the_new(
    result, tmp_path, monkeypatch
):
    def fail(*arguments):
        raise OSError(28, "No space left on device")

    output = Output(tmp_path, extras=["pictures"], overwrite=True)
    monkeypatch.setitem(folder.WRITERS, "pictures", fail)
    with pytest.warns(TrafficWarning, match="without 'pictures'.*No space"):
        assert "final.csv" in save_result(result, output)["files"]
    earlier = contents(tmp_path)
    monkeypatch.setattr(folder.tables, "write_run_tables", fail)
    with pytest.raises(TrafficError, match="No space left"):
        save_result(result, output)
    assert contents(tmp_path) == earlier


def test_a_diverged_run_is_saved_and_not_passed_off_as_an_answer(result, tmp_path):
    broken = replace(result, density_max=np.inf, measures=dict.fromkeys(result.measures, np.nan))
    summary = save_result(broken, Output(tmp_path, extras=["report"]), failure="It blew up.")
    assert (summary["status"], summary["density_max"]) == ("diverged", None)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>The run diverged after 3.6 minutes" in page
    assert "failed: Density bounds; Stability." in page


def test_a_plan_has_both_runs(domain, result, tmp_path):
    after, _ = simulate(domain, rate=60.0)
    figures = {
        "objective_before": 100.0,
        "objective_after": 99.5,
        "budget": 5.0,
        "budget_used": 5.0,
        "evaluations": 2,
        "stop_reason": "out of evaluations",
    }
    rate = fd.Function(domain.space).assign(60)
    plan = Plan(rate, result, after, history=[100, 99.5], simulation=None, **figures)
    summary = save_plan(plan, Output(tmp_path, extras=["report"]))
    assert summary.items() >= figures.items()
    old, new = (each.completed.door_to_door_hours for each in (result, after))
    hours = f"{new:,.0f} hours against {old:,.0f}"
    assert summary["headline"].startswith("The new parking plan") and hours in summary["headline"]
    assert "A gain this small" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name, suffix, each in ("before", "_before", result), ("after", "", after):
        assert summary[name]["vehicle_hours"] == each.vehicle_hours
        parked = numbers(tmp_path / f"timeseries{suffix}.csv")["parked"][-1]
        assert parked == pytest.approx(each.vehicles.parked)


def test_a_failed_gradient_check_says_so(result, tmp_path):
    figures = {"taylor_rates": [1.0, 1.01], "seconds": {"value": 1, "value_and_gradient": 3}}
    scalars = {"value": 1.0, "gradient_norm": 2.0, "directional_derivative": 3.0}
    check = GradientCheck(gradient=result.final.density, **figures, **scalars)
    summary = save_gradient_check(check, Output(tmp_path, extras=["report"]))
    assert summary.items() >= figures.items()
    assert summary["passed"] is False and "fails the Taylor test" in summary["headline"]


def test_a_study_writes_its_named_blocks_and_its_report_can_be_rebuilt(result, tmp_path):
    blocks = [
        Table(["Site", "Hours"], [["@home", np.float64(-2.5)], ["$5 $6", None]], name="sites"),
        Curves({"$a_$": ([1, 2], np.array([3.0, np.nan]))}, "Spaces", "Hours", name="sweep"),
        Maps([Map(result.final.velocity, "Flow"), Map(result.model.city.mesh)], name="flow"),
    ]
    checks = [Check("Finer mesh", np.True_, "The gain survives.")]
    findings = Findings("Build at home.", checks=checks, sections=[Section("Sites", blocks)])
    output = Output(tmp_path, extras=["report", "pictures"])
    summary = save_study(findings, output, entries={"gain": np.float32(2)})
    assert summary["gain"] == 2
    assert summary["files"] == ["fields.npz", "flow.png", "report.html", "sites.csv", "sweep.png"]
    assert (tmp_path / "sites.csv").read_text() == "Site,Hours\n'@home,-2.5\n$5 $6,\n"
    first = (tmp_path / "report.html").read_bytes()
    assert write_report(tmp_path).read_bytes() == first


@pytest.mark.parametrize("name", ["../up", "final"])
def test_a_block_cannot_take_the_place_of_another_file(result, tmp_path, name):
    findings = Findings(sections=[Section("", [Table(["a"], [], name=name)])])
    with pytest.raises(InputError, match=name):
        save_result(result, tmp_path, findings=findings)
    assert not contents(tmp_path)


def test_a_map_has_north_at_the_top_and_east_on_the_right(domain, tmp_path):
    field = fd.Function(domain.space)
    field.dat.data_wo[:] = (domain.mesh.coordinates.dat.data_ro > 0).all(axis=1)
    draw_maps([Map(field)], tmp_path / "map.png")
    with Image.open(tmp_path / "map.png") as picture:
        pixels = np.asarray(picture.convert("RGB"), dtype=int)
    yellow, purple = (
        np.argwhere(np.abs(pixels - colour).max(axis=2) < 3).mean(axis=0)
        for colour in [(253, 231, 37), (68, 1, 84)]
    )
    assert yellow[0] < purple[0] - 50 and yellow[1] > purple[1] + 50
    with pytest.raises(InputError, match="needs a Function"):
        draw_maps([Map(1.0)], tmp_path / "map.png")
    with pytest.raises(InputError, match="must end in .png"):
        draw_maps([Map(field)], tmp_path / "map.doc")


@pytest.mark.parametrize("calls", [1, 2, 33, 34, 401])
def test_a_recorder_keeps_even_frames_of_its_latest_run(result, calls):
    recorder = Recorder(frames=33)
    for time in [0, 1, *range(calls)]:
        recorder(SimpleNamespace(**vars(result.final) | {"time": time}))
    times = [snapshot.time for snapshot in recorder.snapshots]
    assert (times[0], times[-1]) == (0, calls - 1)
    assert min(calls, 17) <= len(times) <= 33
    assert len(set(np.diff(times[:-1]))) <= 1


@pytest.mark.parallel(2)
def test_two_ranks_save_and_fail_as_one_does(domain, run, tmp_path):
    world = fd.COMM_WORLD
    tmp_path = world.bcast(tmp_path)
    alone = simulate(guadalajara_domain(cell_size=1.5, comm=fd.COMM_SELF))
    for name, (result, recorder) in (f"one-{world.rank}", alone), ("two", run):
        summary = save_result(result, Output(tmp_path / name, extras=[]), recorder=recorder)
        maps = [Map(result.model.city.mesh.coordinates), Map(result.model.city.mesh)]
        draw_maps(maps, tmp_path / name / "mine.png", model=result.model)
    with pytest.raises(InputError, match="already holds results"):
        save_result(result, tmp_path / "two")
    assert summary["ranks"] == 2
    one, two = tmp_path / f"one-{world.rank}", tmp_path / "two"
    for file in "final.csv", "timeseries.csv", "occupancy.csv":
        tables = [np.loadtxt(each / file, delimiter=",", skiprows=1) for each in (one, two)]
        np.testing.assert_allclose(*tables, rtol=1e-8, atol=1e-8)
    assert (one / "mine.png").read_bytes() == (two / "mine.png").read_bytes()
