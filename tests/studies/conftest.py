"""A small town whose parking fills."""

from pathlib import Path

import numpy as np
import pytest

from firedrake_traffic.scenario import load_scenario

SCENARIO = f"""
[city]
mesh = "{Path(__file__).parents[1] / "town" / "city.msh"}"
porosity = "0.8 - 0.3 * exp(-r**2 / 8)"
[traffic]
initial_density = "150 - 100 * exp(-r**2 / 8)"
[parking]
spaces = 60
price = 1
car_parks = [
    {{ name = "Market", at = [0.3, 0.2], spaces = 600, price = 1 }},
    {{ name = "Station", at = [-0.9, -0.5], spaces = 1500, price = 1 }},
]
[time]
duration = 0.2
[optimise]
objective = {{ vehicle_hours = 1, onward_trip = 1 }}
evaluations = 10
finer_mesh = false
"""


@pytest.fixture(scope="session")
def scenario_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("studies") / "town.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="session")
def scenario(scenario_file):
    return load_scenario(scenario_file)


@pytest.fixture(scope="session")
def taylor_rate():
    """A Taylor test in the vectors that the search sees."""

    def rate(function, point, size):
        direction = size * (1 + 0.5 * np.sin(1 + 2.0 * np.arange(len(point))))
        # Leave the taped point, so that the replay is tested too.
        function.value(point + direction)
        value, slope = function.value(point), function.derivative() @ direction
        steps = 1e-3 / np.array([1, 2])
        errors = [abs(function.value(point + h * direction) - value - h * slope) for h in steps]
        return np.log2(np.divide(errors[:-1], errors[1:])).min()

    return rate
