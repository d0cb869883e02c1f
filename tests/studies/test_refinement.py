"""The finer mesh has the boundaries of the coarse one."""

import firedrake as fd
import pytest

import firedrake_traffic as ft
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.studies.refinement import Refinement


@pytest.mark.parallel([1, 2])
def test_a_limit_of_several_tags_stays_open_where_a_rank_has_only_some():
    mesh = fd.RectangleMesh(16, 2, 8, 1)
    model = ft.Model(ft.City(mesh, limit=(1, 2)), destinations=[ft.Destination((4, 0.5))])
    fine = Refinement(Nodes(ft.Simulation(model, duration=0.01)), model)(model).city
    assert fd.assemble(1 * fd.ds(tuple(fine.limit), domain=fine.mesh)) == pytest.approx(2)
