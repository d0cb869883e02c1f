"""The kerb from each kind of source, and the words in which its terms are given."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString, Point

from firedrake_traffic.city import Projection
from firedrake_traffic.data.parking import kerbs as reader
from firedrake_traffic.data.parking import terms
from firedrake_traffic.data.parking.tariffs import read_charge
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.errors import InputError

BLOCK = LineString([(0, 0), (0.12, 0)])


@pytest.fixture
def read(save, origin):
    """Read kerbs in a square km with a street along each side, and give what was said too."""
    square = shapely.box(-0.5, -0.5, 0.5, 0.5)
    corners = shapely.get_coordinates(square)
    sides = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))
    streets = read_streets(save("streets", sides, highway=["primary", *["residential"] * 3]))

    def run(*arguments, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            kerbs, account = reader.place_kerbs(streets, *arguments, **options)
        json.dumps(account)
        points = Projection(*origin).to_km(streets.projection.to_lonlat(kerbs.points))
        kerbs = replace(kerbs, points=points)
        return kerbs, account, " ".join(str(each.message) for each in caught)

    return run


def terms_of(kerbs):
    """The spaces under each set of terms."""
    names = ("price", "hourly_price", "max_stay", "permit", "charged_from", "charged_until")
    found = {}
    for spaces, *own in zip(
        kerbs.spaces, *(getattr(kerbs, n).tolist() for n in names), strict=True
    ):
        found[tuple(own)] = found.get(tuple(own), 0) + spaces
    return pytest.approx(found)


def test_an_inventory_gives_its_own_terms_in_short_pieces(read, save):
    columns = {"spaces": [18, 4], "price": [1, None], "hourly_price": ["2,50", None]}
    columns |= {"max_stay": [24, None], "permit": [None, "Zone B"], "charged_from": ["8:30", None]}
    kerbs, _, said = read(save("kerbs", [BLOCK, Point(0.2, 0.2)], **columns))
    expected = {(1, 2.5, 24, "", 8.5, 24): 18, (0, 0, np.inf, "Zone B", 0, 24): 4}
    assert terms_of(kerbs) == expected
    assert kerbs.points[:3, 0] == pytest.approx([0.02, 0.06, 0.1], abs=1e-4)
    assert not kerbs.is_guess
    assert not said


def test_metered_bays_count_only_if_they_are_there_and_for_the_public(read, save):
    bays = [shapely.box(0.01 * n, 0, 0.01 * n + 0.0058, 0.0022) for n in range(6)]
    columns = {
        "SPACE_ID": list("ABCDEF"),
        "Status": ["In Service"] * 4 + ["Permanently Removed", "Proposed"],
        "BayType": ["Pay and display", "Shared use permit", "Disabled", "Residents"] + [None] * 2,
        "Rate": ["2.00"] * 6,
        "TimeLimit": [120] * 6,
        "OperationHours": ["Mon-Sat 8AM-6PM"] * 6,
    }
    kerbs, account, said = read(save("bays", bays, **columns))
    assert terms_of(kerbs) == {(0, 2, 2, "", 8, 18): 2, (0, 2, 2, "residents", 8, 18): 1}
    assert account["left_out"] == {"not for the public": 1, "not in service": 2}
    assert "2 not in service" in said


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("both=lane|both:capacity=60", {(0, 0, np.inf, "", 0, 24): 60}),
        (
            "left=no|right=street_side|right:orientation=perpendicular",
            {(0, 0, np.inf, "", 0, 24): 48},
        ),
        (
            "both=lane|left:access=private|left:zone=K|right:fee=no|right:charge=1.5 EUR/30 min|"
            "right:fee:conditional=yes @ (Mo-Fr 09:00-20:00; Sa 09:00-14:00)|right:maxstay=2 hours",
            {(0, 0, np.inf, "residents", 0, 24): 20, (0, 3, 2, "", 9, 20): 20},
        ),
        (
            "both=lane|left:restriction:conditional=no_stopping @ (Mo-Fr 07:00-18:00)|"
            "right:fee=yes|right:fee:conditional=no @ (Mo-Sa 18:00-08:00; Su)",
            {(0, 4, np.inf, "", 8, 18): 20},
        ),
        (
            "lane:both=parallel|condition:left=disabled|condition:right=ticket;residents|"
            "condition:right:default=free|condition:right:maxstay=60 min|"
            "condition:right:time_interval=Mo-Fr 09:00-21:00, Sa 08:00-18:00",
            {(0, 4, 1, "", 9, 21): 20},
        ),
        (
            "lane:left=no_stopping|lane:right=parallel|condition:right=residents",
            {(0, 0, np.inf, "residents", 0, 24): 20},
        ),
    ],
)
def test_openstreetmaps_tags_old_and_new(read, tmp_path, origin, tags, expected):
    ends = Projection(*origin).to_lonlat(shapely.get_coordinates(BLOCK))
    nodes = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(ends, 1))
    way = '<nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/>'
    way += "".join('<tag k="parking:{}" v="{}"/>'.format(*t.split("=")) for t in tags.split("|"))
    (tmp_path / "town.osm").write_text(f'<osm version="0.6">{nodes}<way id="1">{way}</way></osm>')
    assert terms_of(read(tmp_path / "town.osm", hourly_price=4)[0]) == expected


def test_a_charge_of_no_stated_amount_is_a_warning(read, save):
    file = save("k", [BLOCK], **{"parking:left": ["lane"], "parking:left:fee": ["yes"]})
    kerbs, account, said = read(file)
    assert account["unpriced"] == pytest.approx(20)
    assert not kerbs.hourly_price.any()
    assert "20 spaces have a charge" in said


def test_curblr_gives_each_metre_to_the_regulation_with_priority(read, save):
    def regulation(activity, category, times=None, **more):
        spans = [{"timesOfDay": [dict(zip(("from", "to"), times, strict=True))]}] if times else []
        rule = {"activity": activity, "priorityCategory": category, "maxStay": 90}
        return [{"rule": rule, "timeSpans": spans} | more]

    paid = {"payment": {"rates": [{"fees": [0.5], "durations": [15]}]}}
    rows = [
        (0, 120, regulation("parking", "free")),
        (0, 120, regulation("parking", "paid", ("08:00", "19:00"), **paid)),
        (0, 120, regulation("no parking", "ban", ("02:00", "05:00"))),
        (0, 30, regulation("loading", "loading")),
        (90, 120, regulation("parking", "reserved", userClasses=[{"classes": ["permit"]}])),
    ]
    lines = [LineString([(start / 1000, 0), (end / 1000, 0)]) for start, end, _ in rows]
    places = [
        {"shstRefId": "a", "sideOfStreet": "left", "shstLocationStart": a, "shstLocationEnd": b}
        for a, b, _ in rows
    ]
    file = save("kerb.curblr", lines, location=places, regulations=[row[2] for row in rows])
    manifest = {"priorityHierarchy": ["ban", "loading", "reserved", "paid", "free"]}
    file.write_text(json.dumps({"manifest": manifest} | json.loads(file.read_text())))
    kerbs, account, _ = read(file)
    assert terms_of(kerbs) == {(0, 2, 1.5, "", 8, 19): 10, (0, 0, 1.5, "residents", 0, 24): 5}
    assert account["left_out"] == {"no parking by day": 5}


def test_with_no_inventory_the_kerb_is_a_guess_and_says_so(read):
    kerbs, _, said = read()
    assert kerbs.is_guess
    assert kerbs.spaces.sum() == pytest.approx(40 + 3 * 120, rel=1e-3)
    assert "GUESS" in said


def test_kerbs_beyond_the_city_are_counted_and_too_many_refused(read, save, monkeypatch):
    file = save("k", [Point(0, 0), Point(3, 0)], spaces=[5, 7])
    assert read(file)[1]["left_out"] == {"outside the city": 7}
    monkeypatch.setattr(reader, "MOST_KERBS", RowLimit(1, "bays"))
    with pytest.raises(InputError, match="2 bays, and the limit is 1"):
        read(file)


@given(st.text(" :;,-@/0123456789ampMoFrWeSuh€."))
def test_no_terms_are_too_odd_to_read(text):
    first, last = terms.first_and_last(terms.minutes_of(text))
    assert 0 <= first < last <= 24
    assert terms.hours_in(text.casefold()) > 0
    assert not min(read_charge(text)) < 0


@given(st.integers(0, 22), st.integers(1, 12), st.sampled_from(["Mo-Fr {}", "{}", "Su 1-2; We {}"]))
def test_hours_of_charging_read_alike_on_either_clock(first, length, form):
    last = min(first + length, 23)
    spans = [f"{first:02}:00-{last:02}:00", f"{first:02}00-{last:02}00"]
    spans.append(" to ".join(f"{hour % 12 or 12}{'ap'[hour // 12]}m" for hour in (first, last)))
    for span in spans:
        assert terms.first_and_last(terms.minutes_of(form.format(span))) == (first, last)
