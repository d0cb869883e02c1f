"""What every street's kerb and lanes are worth, from one gradient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyadjoint import AdjFloat

from firedrake_traffic.model.inputs import Model, streets_of
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.results import Check, Findings, Map, Maps, Section, Table
from firedrake_traffic.results.content.wording import number, percent
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.schemes.scheme import with_changes
from firedrake_traffic.studies.schemes.selection import Selector, StreetFinder
from firedrake_traffic.studies.schemes.users import users_of

#: The share by which a street is changed to check its worth.
TRIAL = 0.01
#: The share by which that may differ from the gradient. Worths under the second share of the
#: largest are held to that much.
AGREES, SMALL = 0.15, 0.01
LISTED = 10


class StreetFactors(DesignVariable):
    """Its vector is a factor for each street's lanes, and then one for its kerb's spaces."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes

    def apply(self, model: Model, point: np.ndarray, kind: type = AdjFloat) -> Model:
        lanes, kerbs = ([*map(kind, half.tolist())] for half in np.split(point, 2))
        return with_changes(model, lane_factors=lanes, kerb_factors=kerbs)

    def inputs(self, planned: Model) -> list[Any]:
        changes = streets_of(planned).changes
        return [*(changes.lane_factors or ()), *(changes.kerb_factors or ())]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return np.array(derivatives)


@dataclass(frozen=True, eq=False)
class _Asset:
    """A lane each way along a street, or a space at its kerb."""

    name: str
    #: What one more adds to each entry of ``StreetFactors``, and the named street of that entry.
    one_more: np.ndarray
    street: np.ndarray

    def worth(self, gradient: np.ndarray) -> np.ndarray:
        """For each named street. It is NaN for one that has none."""
        worth = np.bincount(self.street, -gradient * self.one_more)
        return np.where(np.bincount(self.street, self.one_more) > 0, worth, np.nan)


def street_worth(context: StudyContext, chosen: Selector | Sequence[Selector] | None) -> Answer:
    medium = streets_of(context.model)
    finder = StreetFinder(medium)
    streets = None if chosen is None else finder.find(chosen)
    today, variable = context.optimiser.today, StreetFactors(context.nodes)
    links = context.evaluator.on_first(lambda: today.result.final.links)
    assert links is not None
    context.say("Finding the gradient")
    function = context.evaluator.functional(variable, context.optimiser.goal)
    function.value(np.ones(2 * len(medium.km)))
    gradient = function.derivative()

    titles, street = np.unique(finder.titles, return_inverse=True)
    spaces, none = np.bincount(street, links.spaces), 0 * medium.km
    assets = [
        _Asset("lane", np.r_[~medium.is_connector / medium.lanes, none], np.r_[street, street])
    ]
    if (spaces >= 1).any():
        share = (spaces >= 1) / np.maximum(spaces, 1)
        assets.append(_Asset("space", np.r_[none, share[street]], np.r_[street, street]))

    trials, sentences, blocks = list[list[Any]](), [], list[Any]()
    table = {"name": titles.tolist(), "spaces": spaces.tolist()}
    for asset in assets:
        worth = asset.worth(gradient)
        table[f"worth_of_a_{asset.name}"] = [None if np.isnan(x) else x for x in worth.tolist()]
        order = np.argsort(-worth, kind="stable")[: np.isfinite(worth).sum()]
        for each in dict.fromkeys(order[[0, -1]].tolist()):
            context.say(f"Simulating a little more of {titles[each]}")
            way = asset.one_more * (asset.street == each)
            change = partial(variable.apply, point=1 + TRIAL * way / way.max(), kind=float)
            with quietly():
                saved = today.value - context.evaluator.run(context.optimiser.goal, change).value
            simulated = saved * way.max() / TRIAL
            scale = max(abs(simulated), SMALL * np.nanmax(np.abs(worth)), 1e-7 * abs(today.value))
            error = 100 * abs(worth[each] - simulated) / scale
            trials.append([str(titles[each]), asset.name, worth[each], simulated, error])
        sentences.append(_sentence(asset.name, titles[order], worth[order], context.in_currency))
        ends = dict.fromkeys([*order[:LISTED], *order[-LISTED // 2 :]])
        columns = ["Street", f"One more {asset.name} (money)"]
        title = f"The streets where a {asset.name} is worth most, and least"
        blocks.append(Table(columns, [[str(titles[n]), worth[n]] for n in ends], title=title))

    worst = max(trials, key=lambda row: row[-1])
    is_sound = bool(worst[-1] <= 100 * AGREES)
    detail = (
        f"The best and the worst streets were simulated with {percent(TRIAL)} more. The gradient "
        f"is furthest off for a {worst[1]} on {worst[0]}, by {percent(worst[-1] / 100)}."
    )
    detail += " Drivers may be swinging between queues: shorten time.step." * (not is_sound)
    doubt = (
        f" A simulation does not bear out the figure for a {worst[1]} on {worst[0]}: it gives "
        f"{number(worst[3])}, and the gradient {number(worst[2])}. Others may be as far off."
    )
    columns = ["Street", "One more", "Gradient", "Simulated", "Difference (%)"]
    blocks += [Table(columns, trials, title="Checked by simulation", name="worth_checks")]
    blocks.append(
        Table([*table], [*zip(*table.values(), strict=True)], name="worth", in_report=False)
    )
    findings = Findings(
        " ".join(sentences)
        + doubt * (not is_sound)
        + " The trips are a guess, not measured."
        * any(t.is_guess for t in context.model.demand.trips),
        paragraphs=[
            "Worth is the fall in the social cost of one run, in money, at the rate of a small "
            "change. A whole lane more gains less than that, and a lane or a kerb that is taken "
            "away costs more: compare it as a scheme before deciding."
        ],
        checks=[Check("Prediction", is_sound, detail)],
        sections=[
            Section(
                "What each street is worth",
                [_maps(context, assets, gradient, links.spaces), *blocks],
                leads=True,
            )
        ],
    )
    figures = {"objective_before": today.value, "largest_difference": worst[-1] / 100}
    if streets is not None:
        users = users_of(context, streets, finder.in_words(streets), links)
        findings += replace(users, headline=f"{users.headline} {findings.headline}")
    return Answer(
        findings,
        figures=figures,
        before=today.result,
        after=today.result,
        _context=context,
    )


def _sentence(asset: str, titles: np.ndarray, worth: np.ndarray, currency: str) -> str:
    what = "A lane more each way" if asset == "lane" else "One more space at the kerb"
    text = f"{what} is worth most on {titles[0]}: {number(worth[0])} {currency}."
    if worth[0] <= 0:
        text = f"{what} is worth nothing anywhere."
    if worth[-1] < -SMALL * abs(worth[0]):
        text += f" On {titles[-1]} it does harm: {number(worth[-1])}."
    return text


def _maps(
    context: StudyContext, assets: Sequence[_Asset], gradient: np.ndarray, spaces: np.ndarray
) -> Maps:
    """Piece by piece. A map adds up the two directions, which have equal halves of a kerb."""
    medium, (lanes, kerbs) = streets_of(context.model), np.split(-gradient, 2)
    road = medium.road
    on_kerb, mesh = np.bincount(road, spaces)[road], context.model.city.mesh
    per_space = kerbs / np.where(on_kerb > 0.1, on_kerb, np.nan)
    maps = [
        Map(mesh, "A lane more each way", "Money", streets=lanes / medium.lanes),
        Map(mesh, "One more space at the kerb", "Money a space", streets=per_space),
    ]
    return Maps(maps[: len(assets)], name="worth")
