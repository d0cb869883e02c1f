"""All that the package needs of Firedrake, PyOP2 and pyadjoint beyond what they promise to keep."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from ctypes import CDLL
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

VECTORISE = ("-fopenmp-simd",) + ("-mprefer-vector-width=512",) * (platform.machine() == "x86_64")


def load_library(source: str, flags: Sequence[str] = (), comm: Comm | None = None) -> CDLL:
    """Compile C, or find it in the kernel cache. It is collective on ``comm``, if one is given."""
    from mpi4py import MPI
    from pyop2 import compilation

    return compilation.load(source, "c", (*VECTORISE, *flags), ("-lm",), comm=comm or MPI.COMM_SELF)
