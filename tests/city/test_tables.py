"""Text and tables as people save them."""

import codecs
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_traffic.data.files.delimited import parse_table
from firedrake_traffic.data.files.reading import read_table
from firedrake_traffic.data.files.text import decode, read_text
from firedrake_traffic.errors import InputError, TrafficWarning

CLEAN = "name,lon,spaces\nMüller,6.95,1200\nDom,7.5,85\n"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", " , ").encode(),
        CLEAN.replace("1200", '"1,200"').encode(),
        "Name;LON;Spaces \nMüller;6,95;1.200\nDom;7,5;85\n".encode(),
        "sep=;\nname;lon;spaces\nMüller;6,95;1 200\n;;\nDom;7,5;'85\n".encode(),
        CLEAN.replace("85", "８５").encode(),
        f"Car parks, 2024\n\n{CLEAN}\n,,\n".encode(),
        CLEAN.replace("Dom", "Dom\0\0").encode(),
        f"```csv\n{CLEAN}```\n".encode(),
        f"Car parks,,\n# exported on Monday\n{CLEAN}".encode(),
    ],
)
def test_a_saved_table_reads_as_the_clean_one(tmp_path, saved):
    (tmp_path / "parks.csv").write_bytes(saved)
    table = read_table(tmp_path / "parks.csv")
    assert table.labels() == ["Müller", "Dom"]
    assert table.numbers("lon").tolist() == [6.95, 7.5]
    assert table.numbers("spaces", counts=True).tolist() == [1200, 85]


def test_a_windows_code_page_is_assumed_aloud():
    with pytest.warns(TrafficWarning, match="Windows-1252"):
        assert decode(CLEAN.encode("cp1252"), "parks.csv") == CLEAN


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("駐車場名,緯度,経度,収容台数\n中央駐車場,1,2,3", "cp932"),
        ("주차장명,위도,경도,주차구획수\n중앙주차장,1,2,3", "cp949"),
        ("Название,Широта,Долгота,Количество мест\nЦентральная парковка,1,2,3", "cp1251"),
    ],
)
def test_the_code_page_of_another_script(text, page):
    with pytest.warns(TrafficWarning, match="not UTF-8"):
        assert decode(text.encode(page), "parks.csv") == text


def test_a_last_row_of_totals_is_not_counted_twice():
    with pytest.warns(TrafficWarning, match="line 4"):
        assert parse_table(f"{CLEAN}Total:,,1285", "file").numbers("spaces").sum() == 1285


def test_a_row_of_units_is_no_data():
    with pytest.warns(TrafficWarning, match="line 2 is taken to hold units"):
        table = parse_table(CLEAN.replace("\n", "\n,degrees,cars\n", 1), "file")
    assert table.labels() == ["Müller", "Dom"]


@given(
    values=st.lists(st.floats(-1e9, 1e9, allow_subnormal=False), min_size=1, max_size=5),
    style=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
)
def test_any_number_survives_any_separator_and_decimal_mark(values, style):
    separator, mark = style
    rows = [f"0{mark}5{separator}{repr(value).replace('.', mark)}" for value in values]
    table = parse_table("\n".join([f"half{separator}value", *rows]), "file")
    assert table.numbers("value").tolist() == values


@given(st.text(alphabet='ab1,.;"\t\n #', max_size=40))
def test_any_text_gives_a_table_or_an_input_error(text):
    try:
        table = parse_table(text, "file")
        assert all(len(table.numbers(name)) == len(table) for name in table.columns)
    except InputError as error:
        assert str(error).startswith("file")


def test_what_is_not_a_number_is_missing():
    table = parse_table("name,count\na,*\nb,\nc,N/D\nd,inf\ne,7\n", "file")
    np.testing.assert_equal(table.numbers("count"), [np.nan] * 4 + [7])


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("name;spaces\na;1.200\nb;85\n", "spaces", "could mean"),
        ("name;lon;spaces\na;6.5;1.200\nb;7.5;85\n", "spaces", r'line 2: "1.200".*1.2 or 1200'),
        ("name,lon\na,6,95\nb,7\nc,8\n", "lon", "line 2: there are 3 cells"),
        ("name,spaces\na,1\n", "spacs", 'Did you mean "spaces"'),
        ("spaces,spaces\n1,2\n", "spaces", 'two columns called "spaces"'),
    ],
)
def test_a_doubtful_table_is_refused(text, column, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text, "file").numbers(column, counts=True)


def test_missing_empty_and_huge_files_are_refused(tmp_path):
    path = tmp_path / "parks.csv"
    with pytest.raises(InputError, match="does not exist"):
        read_text(path)
    path.touch()
    with pytest.raises(InputError, match="is empty"):
        read_text(path)
    with path.open("wb") as sparse:
        sparse.truncate(2**31)
    with pytest.raises(InputError, match="limit is 1,024 MiB"):
        read_text(path)


@pytest.mark.parametrize(
    ("last", "rows"), [("Total (Gare),6.95,120", 3), ("Total (all),0,500", 2), ("Total,,470", 2)]
)
def test_a_last_row_called_total_is_left_out_only_if_it_is_a_sum(last, rows):
    with warnings.catch_warnings(action="ignore"):
        assert (
            len(parse_table(f"name,lon,spaces\nMarket,6.96,300\nStation,6.98,200\n{last}", ""))
            == rows
        )
