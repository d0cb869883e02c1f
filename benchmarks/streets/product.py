"""Run the package as its users do, and read what it wrote."""

import argparse
import csv
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Run(NamedTuple):
    summary: dict[str, Any]
    #: The columns of journeys.csv and of timeseries.csv.
    journeys: np.ndarray
    history: np.ndarray
    cpu_seconds: float
    peak_gib: float
    #: The vehicles from each of the file's nodes to the next.
    vehicles: dict[tuple[int, int], float]


def arguments(usage: str, cases: str) -> argparse.Namespace:
    """A benchmark's ``data``, its ``cases`` and the scenario's ``settings``."""
    parser = argparse.ArgumentParser(usage=usage.partition("Usage: ")[2])
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("cases", nargs="*", default=cases.split())
    parser.add_argument("--set", action="append", default=[], dest="settings")
    return parser.parse_args()


def command(*arguments: object) -> tuple[float, float]:
    """Run ``firedrake-traffic``, and give its CPU seconds and its peak memory in GiB."""
    program = shutil.which("firedrake-traffic") or "firedrake-traffic"
    process = subprocess.Popen([program, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"firedrake-traffic {arguments[0]} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def simulate(scenario: Path, *settings: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        out, changes = Path(folder), [f"--set={setting}" for setting in settings]
        cost = command("simulate", scenario, "--out", out, "--extras=none", "--quiet", *changes)
        summary = json.loads((out / "summary.json").read_text())
        names = "journeys.csv", "timeseries.csv"
        tables = (np.genfromtxt(out / name, delimiter=",", names=True) for name in names)
        rows = csv.DictReader((out / "streets.csv").read_text(encoding="utf-8").splitlines())
        vehicles = {
            (int(row["from"]), int(row["to"])): float(row["vehicles"])
            for row in rows
            if (row["from"] + row["to"]).isdigit()
        }
        return Run(summary, *tables, *cost, vehicles)


def study(scenario: Path, *settings: str) -> tuple[dict[str, Any], float]:
    """The summary and the CPU seconds of the whole command, with its checks and report."""
    with tempfile.TemporaryDirectory() as folder:
        changes = [f"--set={setting}" for setting in settings]
        seconds, _ = command("study", scenario, "--out", folder, "--quiet", *changes)
        return json.loads(Path(folder, "summary.json").read_text()), seconds
