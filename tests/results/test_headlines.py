"""Headlines, from figures whose verdict is plain."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_traffic.results.content.headlines import (
    change_headline,
    changed_figures,
    run_headline,
)


def figures(road, walk, trips=1000, unfinished=0, guessed=0):
    return {
        "vehicle_hours": road,
        "door_to_door_hours": road + walk,
        "trips": trips,
        "unfinished_trips": unfinished,
        "guessed_share": guessed,
        "end_time": 1.0,
    }


def test_clearing_the_roads_by_making_people_walk_is_called_worse_first():
    assert change_headline("Closing it", figures(250, 150), figures(206, 294)) == (
        "Closing it is worse than today door to door: trips take 25% longer, 500 hours against "
        "400. Time on the road falls, but the rest of the trip outweighs that."
    )


def test_a_gain_has_one_figure_which_is_also_given_for_each_trip():
    assert change_headline("It", figures(200, 200), figures(180, 200), "“a”") == (
        "It means 5% less time door to door than “a”: 380 hours against 400."
    )
    (figure,) = changed_figures(figures(200, 200), figures(190, 200))
    assert (figure.value, figure.note) == (
        "36 seconds less",
        "door to door, of 24 minutes on average",
    )


def test_a_change_that_rounding_would_hide_is_given_by_itself():
    text = change_headline("It", figures(200, 200), figures(200.2, 200))
    assert "trips take 0.05% longer, by 0.2 of 400 hours." in text


@given(*[st.floats(0, 1e6)] * 4)
def test_the_first_sentence_says_worse_just_when_the_whole_trip_is(road, walk, new_road, new_walk):
    old, new = 1 + road + walk, 1 + new_road + new_walk
    text = change_headline("It", figures(1 + road, walk), figures(1 + new_road, new_walk))
    assert text.startswith("It is worse") == ((new - old) / old >= 5e-5)
    assert "door to door" in text.split(":")[0] and not re.search("nan|inf|–", text)


@pytest.mark.parametrize(
    "after, words",
    [
        (figures(200, 160, unfinished=200), "It is likely worse than today door to door. The"),
        (figures(200, 100, unfinished=100), "It means 25% less .* 100 trips are not .* more time"),
        (figures(200, 0, unfinished=900), "It cannot be judged .* 900 trips are not finished"),
        (figures(500, 0, unfinished=600) | {"found_no_space": 550}, "It is worse .* no space"),
        (figures(150, 150, trips=500), "It is worse .* 50% longer, 36 minutes each .* 500 against"),
        (figures(300, 300, trips=2000), "It means 25% less .* 600 hours against 400 in all"),
    ],
)
def test_trips_that_are_stranded_or_missing_do_not_pass_for_a_gain(after, words):
    assert re.match(words, change_headline("It", figures(200, 200), after))
    for figure in changed_figures(figures(200, 200), after):
        assert figure.value.endswith("less") == ("% less" in words)


def test_a_run_gives_a_mean_only_of_finished_trips_and_owns_up_to_a_guess():
    assert run_headline(figures(100, 150, guessed=1)) == (
        "In 60 minutes, 1,000 trips take 250 hours door to door, with 100 of them on the road. "
        "The mean trip takes 15 minutes. The trips are a guess, not measured."
    )
    cut_short = run_headline(figures(100, 0, unfinished=300))
    assert "300 trips (30%) that are not finished" in cut_short and "mean" not in cut_short
