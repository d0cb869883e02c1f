"""Gmsh files, and the built-in city."""

import re

import numpy as np
import pytest
import shapely
from firedrake import assemble, ds, dx

from firedrake_traffic.city import guadalajara_domain, read_mesh
from firedrake_traffic.city.guadalajara import CELL_SIZE, OBSTACLES, RING_ROAD, guadalajara_layout
from firedrake_traffic.city.meshing.gmsh_api import gmsh_model
from firedrake_traffic.city.meshing.msh import read_layout
from firedrake_traffic.errors import InputError, TrafficWarning


def write_mesh(path, dimension=2, parts=0, **options):
    """A 4 by 3 rectangle, whose left side is "gate" too, round a 1 by 1 hole."""
    with gmsh_model({f"Mesh.{name}": value for name, value in options.items()}) as gmsh:
        shapes = gmsh.model.occ
        shapes.cut(
            [(2, shapes.addRectangle(0, 0, 0, 4, 3))], [(2, shapes.addRectangle(1, 1, 0, 1, 1))]
        )
        shapes.synchronize()

        def curves(*corner):
            return [
                n for _, n in gmsh.model.getEntitiesInBoundingBox(-0.1, -0.1, -1, *corner, 1, 1)
            ]

        hole = [n for _, n in gmsh.model.getEntitiesInBoundingBox(0.9, 0.9, -1, 2.1, 2.1, 1, 1)]
        gmsh.model.addPhysicalGroup(1, list(set(curves(5, 5)) - set(hole)), 7, "limit")
        gmsh.model.addPhysicalGroup(1, hole, 8, "wall")
        gmsh.model.addPhysicalGroup(1, curves(0.1, 5), 9, "gate")
        for number in (1, 2):
            gmsh.model.addPhysicalGroup(2, [n for _, n in gmsh.model.getEntities(2)], number)
        gmsh.model.mesh.generate(dimension)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(path))
    return path


def lengths(layout):
    mesh = layout.mesh
    sides = np.linalg.norm(np.diff(mesh.points[mesh.edges], axis=1), axis=2).ravel()
    return np.bincount(mesh.tags, sides, 4)[1:]


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_each_format_with_groups_by_name_or_number(tmp_path, version, binary):
    path = write_mesh(tmp_path / "a.msh", MshFileVersion=version, Binary=binary)
    assert read_layout(path).mesh.area == pytest.approx(11)
    assert lengths(read_layout(path)) == pytest.approx([14, 4, 0])
    assert lengths(read_layout(path, 7, ["Wall"], exits="9")) == pytest.approx([11, 4, 3])
    with pytest.warns(TrafficWarning, match="taken as walls"):
        assert lengths(read_layout(path, limit="gate")) == pytest.approx([3, 15, 0])


def test_groups_that_another_program_put_in_one_curve(tmp_path):
    path = write_mesh(tmp_path / "a.msh", MshFileVersion=2.2)
    path.write_text(re.sub(r"(?m)^(\d+ 1 2 \d+) \d+ ", r"\1 0 ", path.read_text()))
    assert lengths(read_layout(path)) == pytest.approx([14, 4, 0])


def test_a_partitioned_mesh(tmp_path):
    path = write_mesh(tmp_path / "a.msh", parts=3, MshFileVersion=2.2)
    assert lengths(read_layout(path)) == pytest.approx([14, 4, 0])


def test_a_mesh_in_metres(tmp_path, init):
    city = init(write_mesh(tmp_path / "a.msh", ScalingFactor=1000), destination=(3, 2))
    assert (city.area, city.settings["city"]["mesh_unit"]) == (pytest.approx(11), "m")
    assert "taken to be metres" in city.warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mesh_saved_again_by_an_editor(tmp_path, encoding):
    path = write_mesh(tmp_path / "a.msh")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert lengths(read_layout(path)) == pytest.approx([14, 4, 0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ScalingFactor": 1000}, "metres"),
        ({"RecombineAll": 1}, "quadrilaterals"),
        ({"ElementOrder": 2}, "order 2"),
        ({"dimension": 1}, "no triangles"),
    ],
)
def test_a_mesh_that_cannot_be_used(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_layout(write_mesh(tmp_path / "a.msh", **options))


def test_a_wrong_group_lists_those_present(tmp_path):
    with pytest.raises(InputError, match='"edge" for city.walls.*7 "limit", 8 "wall", 9 "gate"'):
        read_layout(write_mesh(tmp_path / "a.msh"), walls="edge")


def test_damaged_files_and_scripts_are_refused(tmp_path):
    path = write_mesh(tmp_path / "a.msh")
    text = path.read_text()
    for damaged, cause in [
        (text[: len(text) // 2], "cut short"),
        (text.replace("$Nodes\n", "$Nodes\nx"), "damaged"),
        ("Point(1) = {0, 0, 0};\n// $EndElements", "not a Gmsh mesh"),
    ]:
        path.write_text(damaged)
        with pytest.raises(InputError, match=cause):
            read_layout(path)


@pytest.mark.parallel([1, 2])
def test_the_tags_reach_firedrake_and_a_bad_file_stops_every_rank():
    domain = guadalajara_domain(1.0)
    land = shapely.Polygon(RING_ROAD, list(OBSTACLES.values()))
    assert assemble(1 * dx(domain.mesh)) == pytest.approx(land.area)
    assert assemble(1 * ds(1, domain=domain.mesh)) == pytest.approx(land.exterior.length)
    assert assemble(1 * ds(2, domain=domain.mesh)) == pytest.approx(
        land.length - land.exterior.length
    )
    assert (domain.limit, domain.exits) == ((1,), ())
    with pytest.raises(InputError, match="does not exist"):
        read_mesh("missing.msh")


def test_guadalajara_has_about_the_papers_nodes():
    assert guadalajara_layout(CELL_SIZE).account["nodes"] == pytest.approx(7863, rel=0.02)
