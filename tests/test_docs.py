"""Run every python, sh and toml block of the README and the manual, and check their links.

Each page runs in a copy of ``tests/town``, block after block.

- python: a page's blocks share one namespace.
- sh: run by bash, with the commands of ``tests/manual``, which shorten a scenario's run.
- toml: loaded as a scenario, with its simulation built. A part of one is laid over the town if it
  names its files or longitude, and else over the built-in city. A first line ``# NAME.toml``
  saves the block for those after it.
- text: not run.

A line ``<!-- test: OLD => NEW -->`` above a block replaces a slow setting in it.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest
import tomli_w

from firedrake_traffic.cli.program import COMMANDS, main
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.scenario.reading import find_scenario, read_toml

CHECKOUT = Path(__file__).parents[1]
STAND_INS = CHECKOUT / "tests" / "manual"
PAGES = sorted([*CHECKOUT.glob("README.md"), *CHECKOUT.glob("docs/*.md")])
BLOCK = re.compile(r"((?:^ *<!-- test: .* -->\n+)*)^( *)```(\w*)\n((?s:.*?))^\2```$", re.MULTILINE)
TOWN = {"city": {"boundary": "boundary.geojson"}, "destinations": [{"at": [6.957, 50.941]}]}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    """Each block's line, language and text."""
    text = page.read_text(encoding="utf-8")
    for match in BLOCK.finditer(text):
        line, code = text.count("\n", 0, match.start(4)), textwrap.dedent(match[4])
        for old, new in re.findall(r"<!-- test: (.*) => (.*) -->", match[1]):
            assert old in code, f"{page.name}:{line} has no {old!r} to replace"
            code = code.replace(old, new)
        yield line, match[3], code


def run_shell(code):
    """Plain uses of the command run in this process, which has Firedrake started already."""
    run_briefly = runpy.run_path(str(STAND_INS / "bin" / "firedrake-traffic"))["run_briefly"]
    lines = code.replace("\\\n", "").splitlines()
    if not all(re.match(r"\./run |firedrake-traffic |mpiexec ", line) for line in lines):
        return run_bash(code)
    for line in lines:
        if plain := re.fullmatch(r"(?:\./run )?firedrake-traffic (\w[^|<>*$&;~`]*)", line):
            assert run_briefly(shlex.split(plain[1], comments=True)) == 0, line
        else:
            run_bash(line)


def run_bash(code):
    path = os.pathsep.join([str(STAND_INS / "bin"), os.path.dirname(sys.executable)])
    environment = {"PATH": f"{path}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(CHECKOUT)}
    command = ["bash", "-e", "-o", "pipefail", "-c", code]
    subprocess.run(command, env=os.environ | environment, check=True, timeout=600)


def run_toml(code):
    if name := re.match(r"# (\S+\.toml)\n", code):
        Path(name[1]).write_text(code, encoding="utf-8")
    content = tomllib.loads(code)
    if not {"mesh", "boundary", "built_in", "streets"} & set(content.get("city", ())):
        in_town = re.search(r"\.(geojson|csv)|6\.9\d", code)
        base = TOWN if in_town else read_toml(find_scenario("guadalajara"))
        content = base | {
            name: base.get(name, {}) | table if isinstance(table, dict) else table
            for name, table in content.items()
        }
    if "mesh" not in content["city"]:
        content["city"] = {"cell_size": 0.5} | content["city"]
    Path("block.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    load_scenario("block.toml").simulation()


@pytest.fixture
def workplace(town, monkeypatch):
    import pyadjoint

    (town / "run").symlink_to(STAND_INS / "run")
    for name in ("demos", "benchmarks", "tools"):
        (town / name).symlink_to(CHECKOUT / name)
    monkeypatch.chdir(town)
    with pyadjoint.set_working_tape():
        yield
    pyadjoint.pause_annotation()


@each_page
@pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")
def test_every_block_runs(page, workplace):
    namespace = {"__name__": "__main__"}
    for line, language, code in blocks(page):
        print(f"--- {page.name}:{line}")
        if language == "python":
            exec(compile("\n" * line + code, page, "exec"), namespace)
        elif language == "sh":
            run_shell(code)
        elif language == "toml":
            run_toml(code)
        else:
            assert language in ("text", "math"), f"{page.name}:{line} would never be run"


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_scenario_reference_is_current():
    tool = runpy.run_path(str(CHECKOUT / "tools" / "scenario_reference.py"))
    current = tool["PAGE"].read_text(encoding="utf-8") == tool["page"]()
    assert current, "Run: ./run python tools/scenario_reference.py"


@pytest.mark.parametrize("name", [command.name for command in COMMANDS])
def test_every_command_and_option_is_in_the_manual(name, capsys):
    assert main([name, "--help"]) == 0
    page = (CHECKOUT / "docs" / "commands.md").read_text(encoding="utf-8")
    options = re.findall(r"--[a-z-]+", capsys.readouterr().out.partition("\n\n")[0])
    assert [word for word in [name, *options] if f"`{word}" not in page] == []
