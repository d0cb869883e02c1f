"""Speed and memory, as ratios from one run on a quiet machine.

Usage: ./run python benchmarks/speed.py [PART...] [--data FOLDER] [--textbook-steps N]

The exit code is 1 if a target is missed.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent
USUAL_PARTS = "simulate gradient hessian order paper optimise jam berlin"
#: What all 1,000 of the textbook's steps give.
TEXTBOOK_VEHICLE_HOURS = 26_247
#: The cell size that gives ten times the nodes, and the hours for which such a mesh is run.
FINE_CELL, FINE = 0.0637, ("city.mesh=fine.msh", "time.duration=0.04")
#: Enough of a command to compile its kernels.
BRIEF = "time.duration=0.02", "optimise.evaluations=2"


class Row(NamedTuple):
    name: str
    figure: float
    least: float = -np.inf
    most: float = np.inf

    @property
    def holds(self) -> bool:
        return self.least <= self.figure <= self.most

    def __str__(self) -> str:
        limits = ("≥", self.least), ("≤", self.most)
        bounds = ", ".join(f"{sign} {x:g}" for sign, x in limits if np.isfinite(x))
        verdict = f"{bounds}: {'met' if self.holds else 'MISSED'}" if bounds else ""
        return f"{self.name:62} {self.figure:9.4g}  {verdict}"


class Bench:
    """Each public method is a part of the benchmark."""

    def __init__(self, folder: Path, data: Path | None, textbook_steps: int) -> None:
        self._folder, self._data, self._steps = folder, data, textbook_steps
        shutil.copy(HERE / "reference/city.toml", folder)
        self._python(HERE / "reference/mesh.py", "city.msh")
        self._probe = cache(self._measure)

    def simulate(self) -> Iterator[Row]:
        yield Row("Textbook, forward, s", self._textbook["forward"]["seconds"])
        yield from self._forward("bounded", times_faster=100, repeats=3)

    def gradient(self) -> Iterator[Row]:
        theirs = self._textbook["gradient"]["seconds"]
        summaries = (self._command("check-gradient") for _ in range(2))
        ours = min(summary["seconds"]["value_and_gradient"] for summary in summaries)
        yield Row("Textbook, value and gradient, s", theirs)
        yield Row("check-gradient, value and gradient, s", ours)
        yield Row("  times faster than the textbook", theirs / ours, least=200)

    def paper(self) -> Iterator[Row]:
        yield from self._forward("paper", times_faster=10, repeats=2)

    def optimise(self) -> Iterator[Row]:
        gradient = self._textbook["gradient"]["seconds"]
        self._command("optimise", *BRIEF)
        started = time.perf_counter()
        plan = self._command("optimise")
        seconds = time.perf_counter() - started
        cut = 1 - plan["after"]["vehicle_hours"] / plan["before"]["vehicle_hours"]
        yield Row(f"optimise, the whole command of {plan['evaluations']} evaluations, s", seconds)
        yield Row("  in textbook gradients", seconds / gradient, most=0.1)
        yield Row("  cut in vehicle-hours", cut, least=0.12)

    def hessian(self) -> Iterator[Row]:
        for scheme, hours in ("bounded", 0.5), ("paper", 0.05):
            cost = self._probe("hessian", f"numerics.scheme={scheme}", f"time.duration={hours}")
            yield Row(
                f"{scheme}: Hessian action / gradient", cost["hessian"] / cost["gradient"], most=4
            )

    def order(self) -> Iterator[Row]:
        cost = self._probe("orders")
        yield Row("A run at order 2 / at order 1", cost["2"] / cost["1"], most=3)

    def starts(self) -> Iterator[Row]:
        means = []
        for cell_size in 0.57, 0.098:
            arguments = "starts", "guadalajara", f"city.cell_size={cell_size}"
            found = json.loads(self._python(HERE / "probes.py", *arguments))
            means.append(np.mean(found["evaluations"]))
            yield Row(
                f"Four starts on {found['nodes']:,} nodes, converged", found["converged"], least=4
            )
            yield Row("  the greatest distance between their plans", found["spread"], most=0.05)
            yield Row("  evaluations, on average", means[-1])
        yield Row("Evaluations on the fine mesh / on the coarse", means[1] / means[0], most=1)

    def jam(self) -> Iterator[Row]:
        self._python(HERE / "large.py", 50, ranks=2)
        city = json.loads(self._python(HERE / "large.py", ranks=2))
        free, jam = city["free"], city["jam"]
        yield Row(f"{city['nodes']:,} nodes on 2 ranks, set-up, s", free["setup"])
        yield Row("  peak of a rank, GiB", city["peak_gib"])
        yield Row(f"  {city['steps']} steps in free flow, s", free["solve"])
        yield Row(f"  in a jam where ln ψ falls to {jam['least_log_psi']:.0f}, s", jam["solve"])
        yield Row("  jam / free flow", jam["solve"] / free["solve"], most=3)

    def berlin(self) -> Iterator[Row]:
        if self._data is None:
            print("Berlin is left out: give --data the folder that docs/validation.md describes.")
        else:
            script = HERE / "streets/cost.py"
            print(self._python(script, self._data.resolve(), "study", "ranks"), end="", flush=True)
        yield from ()

    def scaling(self) -> Iterator[Row]:
        self._python(HERE / "reference/mesh.py", "fine.msh", FINE_CELL)
        small, large = self._probe("timing"), self._probe("timing", *FINE)
        small_shared = self._probe("timing", ranks=2)
        large_shared = self._probe("timing", *FINE, ranks=2)
        for kind in ("forward", "gradient"):
            costs = [run[kind] / run["nodes"] / run["steps"] for run in (small, large)]
            size = f"{large['nodes']:,} nodes, {kind}"
            yield Row(f"Cost per node and step at {size}", costs[1] / costs[0], most=1.5)
            yield Row(f"2 ranks at {size}", large[kind] / large_shared[kind], least=1.6)
            speed_up = small[kind] / small_shared[kind]
            yield Row(f"2 ranks on the reference mesh, {kind}", speed_up, least=1)

    def memory(self) -> Iterator[Row]:
        free = self._probe("gradient_memory", "time.duration=4")
        held = self._probe("gradient_memory", "time.duration=4", "numerics.memory_limit=100")
        change = np.abs(np.subtract(free["gradient"], held["gradient"])).max()
        levels = self._probe("repeated_memory", "time.duration=0.05")
        yield Row("Peak of a gradient over 4 h, MiB", free["peak_mib"], most=1024)
        yield Row("The same with a limit of 100 MiB for the tape", held["peak_mib"])
        yield Row("Change in that gradient", change / np.abs(free["gradient"]).max(), most=1e-10)
        growth = levels["after_50"] / levels["after_10"]
        yield Row("Memory after 50 evaluations / 10", growth, most=1.02)

    def start(self) -> Iterator[Row]:
        load = "import firedrake_traffic as ft; s = ft.load_scenario('city.toml', "
        run = load + "['time.duration=0.001', 'traffic.max_speed={}']); s.simulation().run()"
        self._python("-c", run.format(50))
        ours = min(self._time("-c", run.format(speed)) for speed in (47, 48, 49))
        bare = min(self._time("-c", "import firedrake") for _ in range(3))
        yield Row("One step with a changed number / import firedrake", ours / bare, most=3)

    def kernels(self) -> Iterator[Row]:
        for scheme in ("bounded", "paper"):
            for name, figure in self._probe("kernels", f"numerics.scheme={scheme}").items():
                yield Row(f"{scheme}: {name}", figure)

    @cached_property
    def _textbook(self) -> Any:
        return json.loads(self._python(HERE / "reference/textbook.py", "city.msh", self._steps))

    def _forward(self, scheme: str, times_faster: float, repeats: int) -> Iterator[Row]:
        theirs = self._textbook["forward"]["seconds"]
        runs = [self._command("simulate", f"numerics.scheme={scheme}") for _ in range(repeats)]
        ours = min(run["seconds"]["solve"] for run in runs)
        agreement = runs[0]["vehicle_hours"] / TEXTBOOK_VEHICLE_HOURS
        yield Row(f"simulate, {scheme} scheme, seconds.solve", ours)
        yield Row("  times faster than the textbook", theirs / ours, least=times_faster)
        yield Row("  vehicle-hours / the textbook's", agreement, 0.99, 1.01)

    def _command(self, name: str, *settings: str) -> Any:
        """The summary that a command writes."""
        with tempfile.TemporaryDirectory() as out:
            changes = [f"--set={setting}" for setting in settings]
            self._run("firedrake-traffic", name, "city.toml", "--out", out, *changes)
            return json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))

    def _measure(self, probe: str, *settings: str, ranks: int = 1) -> Any:
        arguments = HERE / "probes.py", probe, "city.toml", *settings
        return json.loads(self._python(*arguments, ranks=ranks))

    def _time(self, *arguments: object) -> float:
        started = time.perf_counter()
        self._python(*arguments)
        return time.perf_counter() - started

    def _python(self, *arguments: object, ranks: int = 1) -> str:
        return self._run(*["mpiexec", "-n", ranks] * (ranks > 1), sys.executable, *arguments)

    def _run(self, *words: object) -> str:
        command = list(map(str, words))
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        return done.stdout


def main() -> int:
    parts = [name for name in vars(Bench) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {' '.join(parts)} (default: {USUAL_PARTS})"
    )
    parser.add_argument("--data", type=Path, help="the public data that holds Berlin's streets")
    parser.add_argument(
        "--textbook-steps",
        type=int,
        default=100,
        help="time this many of its 1,000 steps, and scale up (default: 100)",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if options.textbook_steps < 10:
        parser.error("--textbook-steps must be at least 10")

    missed = False
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.data, options.textbook_steps)
        for part in options.parts or USUAL_PARTS.split():
            for row in getattr(bench, part)():
                print(row, flush=True)
                missed |= not row.holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
