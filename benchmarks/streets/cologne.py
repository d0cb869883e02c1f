"""Place 2,000 spaces on Cologne's streets, and remove 2,000, by the ``study`` command.

Usage: python benchmarks/streets/cologne.py DATA [add] [remove] [--set KEY=VALUE ...]

The streets, districts and car parks are real. The trips and the kerbside spaces are assumed.
"""

import sys
import tempfile
from pathlib import Path

from product import arguments, study

SCENARIO = """
[city]
streets = "{data}/streets.geojson"
boundary = "{districts}"

[demand.trips]
residents = {{ file = "{districts}", column = "population_2012" }}
workplaces = {{ file = "{data}/car_parks.geojson", column = "total", radius = 1.0 }}
share = 0.025
period = [0, 1]

[parking]
car_parks = {{ file = "{data}/car_parks.geojson", column = "total" }}
spaces = {{ file = "{districts}", column = "population_2012", share = 0.03 }}

[optimise]
objective = "door_to_door"

[study]
question = "spaces"
zones = "{districts}"
"""

if __name__ == "__main__":
    given = arguments(__doc__, "add remove")
    data = given.data / "cologne"
    for case in given.cases:
        with tempfile.TemporaryDirectory() as folder:
            scenario, districts = Path(folder, "city.toml"), "districts_population_2012.geojson"
            scenario.write_text(SCENARIO.format(data=data, districts=data / districts))
            spaces = {"add": 2000, "remove": -2000}[case]
            summary, seconds = study(scenario, f"study.spaces={spaces}", *given.settings)
        today, finer = summary["objective_before"], summary["finer_mesh"]
        values = {**summary["rules"], "Plan": summary["objective_after"]}
        if finer:
            names = {"best_rule": "Best rule", "after": "Plan"}
            shift = today - finer["before"]
            values |= {f"{n}, finer mesh": finer[k] + shift for k, n in names.items() if k in finer}
        print(summary["headline"])
        for name, value in values.items():
            print(f"  {name:28} saves {today - value:7.1f} hours")
        print(f"  {summary['checks']}, {summary['evaluations']} evaluations, {seconds:.0f} CPU s")
        sys.stdout.flush()
