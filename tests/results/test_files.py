"""Text in tables, numbers in words, and files that are whole or absent."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_traffic.errors import InputError, TrafficError
from firedrake_traffic.results import Output
from firedrake_traffic.results.content import wording
from firedrake_traffic.results.formats.directory import replacing
from firedrake_traffic.results.formats.tables import write_table
from firedrake_traffic.results.places import distinct

TEXT = st.text(st.sampled_from('=+-@\t\r\n ,;"aÖ東1'), min_size=1, max_size=8)


@given(name=TEXT)
def test_a_name_comes_back_from_a_table_and_is_never_a_formula(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_table(path, [name, "number", "none"], [[name, -1.5, float("nan")]])
    with path.open(encoding="utf-8", newline="") as file:
        header, row = csv.reader(file)
    assert row[1:] == ["-1.5", ""]
    for cell in header[0], row[0]:
        assert cell.removeprefix("'") == name
        assert not cell.lstrip().startswith(("=", "+", "-", "@"))


@given(st.lists(st.sampled_from(["a", "b", "a (2)", "a (3)"])))
def test_repeated_names_are_told_apart(names):
    told = distinct(names)
    assert len(set(told)) == len(names)
    assert all(new.startswith(old) for old, new in zip(names, told, strict=True))


def test_numbers_read_well():
    values = [26247.3, 11.43, -0.003124, 0.0, None, float("inf")]
    assert list(map(wording.number, values)) == ["26,247", "11.4", "−0.00312", "0", "–", "–"]
    pairs = [(200, 177), (8, 10), (0, 0), (0, 1)]
    assert [wording.change(*pair) for pair in pairs] == ["−11.5%", "+25%", "0%", "–"]
    assert list(map(wording.duration, [1 / 60, 0.5, 4])) == ["1 minute", "30 minutes", "4 hours"]


def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(TrafficError, match="No space left"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_an_unusable_output_is_refused_before_the_run(tmp_path):
    (tmp_path / "notes.txt").touch()
    Output(tmp_path).check()
    with pytest.raises(InputError, match="notes.txt is not a folder"):
        Output(tmp_path / "notes.txt" / "results").check()
    with pytest.raises(InputError, match="pictures.*not movie"):
        Output(tmp_path, extras=["movie"]).check()
    (tmp_path / "summary.json").touch()
    with pytest.raises(InputError, match="already holds results.*--overwrite"):
        Output(tmp_path).check()
    Output(tmp_path, overwrite=True).check()
