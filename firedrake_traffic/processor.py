"""Keep kernels that were compiled for one kind of processor from running on another.

PyOP2 compiles with ``-march=native`` and files each kernel under its source and flags, so a cache
that machines share would hand any of them instructions that it may lack. Naming the processor
in the flags gives each kind its own kernels, Firedrake's as well as ours.
"""

from __future__ import annotations

import platform
import re
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from firedrake_traffic import adapter

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

MARK = "-DFOR_PROCESSOR="
#: The extensions of x86-64 that matter to kernels, which Linux and compilers name alike.
EXTENSIONS = ("avx", "avx2", "fma", "avx512f")


def features() -> frozenset[str]:
    """What this machine's processor can do, as Linux lists it."""
    try:
        with Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as lines:
            line = next((each for each in lines if each.startswith(("flags", "Features"))), "")
    except OSError:
        line = ""
    return frozenset([platform.machine(), *line.partition(":")[2].split()])


def flags_for(processors: set[frozenset[str]], own_flags: str) -> str:
    """The user's flags for the compiler, and ours for kernels that all these processors run."""
    flags = [flag for flag in own_flags.split(" ") if flag and not flag.startswith(MARK)]
    if re.search(r"-m(arch|cpu)=(?!native)", own_flags):
        return " ".join(flags)
    shared = frozenset.intersection(*processors)
    if len(processors) == 1:
        flags.append(f"{MARK}{zlib.crc32(' '.join(sorted(shared)).encode())}")
    elif "x86_64" in shared:
        flags += ["-march=x86-64", *(f"-m{name}" for name in EXTENSIONS if name in shared)]
    elif "aarch64" in shared:
        flags.append("-march=armv8-a")
    return " ".join(flags)


def compile_for(comm: Comm | None = None) -> None:
    """From now on, compile for this machine, or collectively for those of all the ranks."""
    processors = set(comm.allgather(features())) if comm else {features()}
    adapter.set_compiler_flags(flags_for(processors, adapter.compiler_flags()))
