"""All that the package needs of Firedrake, PyOP2, UFL and pyadjoint beyond their promises.

When a new Firedrake breaks the package, this is the folder to mend. This file imports Firedrake
only when asked to, so that the command line starts quickly.
"""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Sequence
from ctypes import CDLL
from math import inf
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from firedrake import Function
    from firedrake.functionspaceimpl import WithGeometry
    from firedrake.mesh import MeshGeometry
    from mpi4py.MPI import Comm
    from petsc4py.PETSc import SF
    from pyadjoint import Tape

# With gcc 15, PyOP2 falls back to -O2 for the sake of complex numbers.
VECTORISE: tuple[str, ...] = ("-O3", "-fopenmp-simd")
VECTORISE += ("-mprefer-vector-width=512",) * (platform.machine() == "x86_64")


def load_library(
    source: str, flags: Sequence[str] = (), comm: Comm | None = None, language: str = "c"
) -> CDLL:
    """Compile "c" or "cpp", or find it in the cache. It is collective on ``comm``, if given."""
    from mpi4py import MPI
    from pyop2 import compilation

    # PyOP2 adds the user's flags, and ours for the processor, to C alone.
    flags = *VECTORISE, *flags, *(compiler_flags().split() if language == "cpp" else ())
    return compilation.load(source, language, flags, ("-lm",), comm=comm or MPI.COMM_SELF)


def compiler_flags() -> str:
    """What PyOP2 adds to its own flags for every kernel."""
    if settings := sys.modules.get("pyop2.configuration"):
        return settings.configuration["cflags"]
    return os.environ.get("PYOP2_CFLAGS", "")


def set_compiler_flags(flags: str) -> None:
    """Replace those flags, whether or not PyOP2 has been imported yet."""
    if settings := sys.modules.get("pyop2.configuration"):
        settings.configuration["cflags"] = flags
    else:
        os.environ["PYOP2_CFLAGS"] = flags


def c_name(operator: Any) -> str:
    """What C calls one of UFL's elementary functions or comparisons."""
    return "log" if operator._name == "ln" else operator._name


# Meshes and spaces


def node_counts(space: WithGeometry) -> tuple[int, int]:
    """The nodes that this rank owns, and those with its halo, which is numbered after them."""
    return space.dof_dset.size, space.dof_dset.total_size


def owned_cells(mesh: MeshGeometry) -> int:
    """How many cells this rank owns. They are numbered first."""
    return mesh.cell_set.size


def cell_nodes(space: WithGeometry) -> np.ndarray:
    """A row of nodes for each local cell."""
    return space.cell_node_list


def boundary_nodes(space: WithGeometry, tag: int) -> np.ndarray:
    """The local nodes on one tagged boundary."""
    return space.boundary_nodes((tag,))


def boundary_tags(mesh: MeshGeometry) -> list[int]:
    """Those of the whole mesh."""
    return sorted(map(int, mesh.exterior_facets.unique_markers))


def halo_forest(space: WithGeometry) -> SF:
    """PETSc's graph from each node of the halo to its owner."""
    return space.dof_dset.halo.sf


# The tape


def has_schedule(tape: Tape) -> bool:
    """Whether checkpointing has been enabled."""
    return tape.latest_checkpoint < inf


def save_on_tape(*functions: Function) -> None:
    """Make the tape's copies the present values.

    Tapes share a Function's checkpoint, and another may have left its own value there.
    """
    for function in functions:
        function.block_variable.save_output()


def restore_adjoints(tape: Tape) -> None:
    """Repeat the last adjoint sweep for the values that blocks dropped, and keep all the others."""
    blocks = tape.get_blocks()
    variables = {v for block in blocks for v in (*block.get_dependencies(), *block.get_outputs())}
    kept = {each: each.adj_value for each in variables if each.adj_value is not None}
    tape.reset_variables()
    for block in reversed(blocks):
        for output in block.get_outputs():
            output.adj_value = kept.get(output, output.adj_value)
        block.evaluate_adj(markings=True)
    for variable, value in kept.items():
        variable.adj_value = value


def was_made_on(tape: Tape, value: Any) -> bool:
    """Whether a block of this tape computed a value."""
    return any(value.block_variable in block.get_outputs() for block in tape.get_blocks())


def is_varied(variable: Any) -> bool:
    """Whether the replay or derivative that is under way moves one of a block's inputs."""
    return variable.is_control or variable.is_control_dependent or variable.tlm_value is not None


def moved(point: Any, direction: Any, step: float) -> Any:
    """point + step × direction, for any kind of control."""
    return point._ad_add(direction._ad_mul(step))


def pairing(derivative: Any, direction: Any) -> float:
    """A derivative applied to a direction, for any kind of control."""
    return float(derivative._ad_dot(direction))
