"""A kernel cache that machines share never gives one of them another's instructions."""

import ctypes
import platform
import subprocess

import pytest

from firedrake_traffic import adapter, processor

OLD = frozenset({"x86_64", "sse2", "avx"})
NEW = OLD | {"avx2", "fma", "avx512f"}


def test_each_processor_gets_a_kernel_of_its_own(monkeypatch):
    import firedrake  # noqa: F401
    from mpi4py import MPI

    before, marks = adapter.compiler_flags(), []
    assert before.count(processor.MARK) == 1
    try:
        for features in (OLD, NEW, OLD):
            monkeypatch.setattr(processor, "features", lambda features=features: features)
            processor.compile_for()
            # A new communicator has nothing in memory, like a new job.
            job = MPI.COMM_SELF.Dup()
            library = adapter.load_library("long mark = FOR_PROCESSOR;", comm=job)
            marks.append(ctypes.c_long.in_dll(library, "mark").value)
    finally:
        adapter.set_compiler_flags(before)
    assert marks[0] == marks[2] != marks[1]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names that processor's extensions")
def test_a_job_on_mixed_nodes_uses_only_what_all_of_them_have():
    flags = processor.flags_for({OLD, NEW}, processor.flags_for({NEW}, "-g"))
    assert flags == "-g -march=x86-64 -mavx"
    command = ["mpicc", "-march=native", *flags.split(), "-dM", "-E", "-xc", "/dev/null"]
    macros = subprocess.check_output(command, text=True).split()
    assert [name for name in macros if name.startswith("__AVX")] == ["__AVX__"]


def test_a_processor_that_the_user_names_is_kept():
    assert processor.flags_for({OLD, NEW}, "-march=znver2") == "-march=znver2"
