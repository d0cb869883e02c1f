"""Riverton on a coarse mesh, with observations that the tests make."""

from pathlib import Path

import pytest

from firedrake_traffic.scenario import load_scenario

RIVERTON = Path(__file__).parents[2] / "demos" / "riverton"


@pytest.fixture(scope="session")
def riverton():
    def load(**keys):
        usual = {"city.cell_size": 0.8, "optimise.finer_mesh": False, "study": None}
        changes = {name.replace("__", "."): value for name, value in keys.items()}
        return load_scenario(RIVERTON / "morning.toml", usual | changes)

    return load


@pytest.fixture(scope="session")
def morning(riverton):
    return riverton()


@pytest.fixture
def write(tmp_path):
    def csv(header, rows, name="observed.csv"):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return str(tmp_path / name)

    return csv
