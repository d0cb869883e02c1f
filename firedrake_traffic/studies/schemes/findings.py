"""What a comparison of schemes says: its verdicts, where the cars go, and who gains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firedrake_traffic.model.inputs import streets_of
from firedrake_traffic.results import Check, Findings, KeyFigure, Map, Maps, Section, Table
from firedrake_traffic.results.content.checks import FINER_MESH
from firedrake_traffic.results.content.wording import count, number, percent
from firedrake_traffic.results.places import distinct
from firedrake_traffic.results.roads import RoadTraffic
from firedrake_traffic.studies.areas import valued
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.districts import MADE_UP, districts_at
from firedrake_traffic.studies.schemes.outcome import UNFINISHED, Gain, Outcome
from firedrake_traffic.studies.schemes.selection import StreetFinder

FINER = "at a finer resolution"
#: A benefit keeps its size if a finer resolution changes it by less than this share.
KEPT = 0.25
#: A benefit under this share of today's social cost is none.
NEGLIGIBLE = 1e-6
#: The headline has so many schemes, and the report so many streets for each.
HEADLINED, LISTED = 4, 10
MEASURES = "door_to_door_hours", "vehicle_km", "takings"


@dataclass(frozen=True, eq=False)
class Verdict:
    name: str
    #: Its changes, in words.
    changes: Sequence[str]
    gain: Gain
    #: Its benefit when today and the scheme are run in other ways, by their descriptions.
    repeats: Mapping[str, float]

    @property
    def cut_off(self) -> float:
        return float(self.gain.scheme.cut_off.sum())

    @property
    def noise(self) -> float:
        return NEGLIGIBLE * abs(self.gain.today.social_cost)

    @property
    def reversals(self) -> list[str]:
        """The repeats in which the benefit has the other sign."""
        benefit, repeats = self.gain.benefit, self.repeats.items()
        return [how for how, x in repeats if x * benefit < 0 and abs(x - benefit) > self.noise]

    @property
    def keeps_size(self) -> bool:
        benefit = self.gain.benefit
        return abs(self.repeats.get(FINER, benefit) - benefit) <= KEPT * abs(benefit) + self.noise


def write_up(
    context: StudyContext, verdicts: Sequence[Verdict], cut_off_hours: float
) -> tuple[Findings, dict[str, Any]]:
    """The findings, and the figures for the summary."""
    today = verdicts[0].gain.today
    rows = [
        _row("Today", today, 0.0),
        *(_row(v.name, v.gain.scheme, v.gain.benefit) for v in verdicts),
    ]
    columns = ["name", "car_trips", "cut_off_trips", *MEASURES, "benefit"]
    ranked = sorted(verdicts, key=lambda each: (-each.cut_off, -each.gain.benefit))
    headline = " ".join(_sentence(each, context.in_currency) for each in ranked[:HEADLINED])
    if len(ranked) > HEADLINED:
        best = max(verdicts, key=lambda each: each.gain.benefit)
        headline += f" Of all {len(ranked)} schemes, “{best.name}” does best."
    if any(table.is_guess for table in context.model.demand.trips):
        headline += " The trips are a guess, not measured."
    meaning = (
        "The benefit is in money, over one run: what travellers gain in time and in what they pay, "
        "plus the change in takings. It leaves out the cost of building, and all who do not drive."
    )
    assumptions = [
        f"A trip that is cut off is charged {number(cut_off_hours)} h of its travellers' time, on "
        "top of today's mean cost of a trip to its destination (study.cut_off_hours). Nobody "
        "changes destination, or finds a way round outside the streets of the file."
    ]
    findings = Findings(
        headline,
        paragraphs=[" ".join([f"“{v.name}”.", *v.changes, *_remarks(v)]) for v in verdicts],
        figures=[_figure(each) for each in ranked[:HEADLINED]],
        checks=_checks(verdicts),
        sections=[
            Section(
                "The schemes",
                [meaning, Table(columns, rows, name="schemes"), *_repeats(verdicts)],
                leads=True,
            ),
            _where_cars_go(context, verdicts),
            _who_gains(context, verdicts),
        ],
        assumptions=assumptions * any(each.cut_off for each in verdicts),
    )
    figures = [dict(zip(columns, row, strict=True)) for row in rows]
    for entry, each in zip(figures[1:], verdicts, strict=True):
        entry |= {"travellers_gain": each.gain.travellers, "repeats": dict(each.repeats)}
        entry["sign_in_doubt"] = bool(each.reversals) if each.repeats else None
    return findings, {"schemes": figures}


def _row(name: str, outcome: Outcome, benefit: float) -> list[Any]:
    trips = outcome.measures["car_trips"], float(outcome.cut_off.sum())
    return [name, *trips, *(outcome.measures[each] for each in MEASURES), benefit]


def _sentence(verdict: Verdict, currency: str) -> str:
    gain, text = verdict.gain, f"“{verdict.name}” "
    trips = gain.today.measures["car_trips"]
    if verdict.cut_off:
        asked = verdict.cut_off + gain.scheme.visits.served @ ~gain.scheme.visits.is_home
        some = "all" if verdict.cut_off > asked - 1e-6 else f"{number(verdict.cut_off)} of"
        text += f"cuts off {some} {count(asked)} trips, and "
    if abs(gain.benefit) <= verdict.noise:
        text += "makes no difference to speak of."
    else:
        text += (
            f"{'gains' if gain.benefit > 0 else 'loses'} {number(abs(gain.benefit))} {currency} "
        )
        text += f"against today, or {number(abs(gain.benefit) / (trips or 1))} a trip."
    if verdict.reversals:
        how = verdict.reversals[0]
        text += f" Its sign is in doubt: {how} the benefit is {number(verdict.repeats[how])}."
    elif not verdict.keeps_size:
        text += f" Its size is in doubt: {FINER} the benefit is {number(verdict.repeats[FINER])}."
    if gain.scheme.unfinished > gain.today.unfinished + UNFINISHED:
        text += f" It leaves {percent(gain.scheme.unfinished)} of the journeys unfinished."
    return text


def _figure(verdict: Verdict) -> KeyFigure:
    benefits = [verdict.gain.benefit, *verdict.repeats.values()]
    span = f"; {number(min(benefits))} to {number(max(benefits))} when repeated"
    return KeyFigure(verdict.name, number(benefits[0]), "benefit" + span * bool(verdict.repeats))


def _remarks(verdict: Verdict) -> list[str]:
    """What a reader would otherwise miss."""
    gain, remarks = verdict.gain, []
    old, new = gain.today.visits, gain.scheme.visits
    if verdict.cut_off:
        remarks.append(
            f"The trips that are cut off count as a loss of {number(gain.charge.sum())}, and are "
            "missing from its hours and km."
        )
    if stranded := [gain.scheme.car_parks[n].name for n in new.unreached_car_parks]:
        remarks.append(f"Most drivers can no longer reach {', '.join(stranded)}.")
    if deterred := round(gain.scheme.measures.get("deterred_trips", 0)):
        way = "fall" if deterred > 0 else "rise"
        remarks.append(f"As people respond, their trips by car {way} by {count(abs(deterred))}.")
    if not np.allclose(old.served + old.cut_off, new.served + new.cut_off):
        remarks.append("It sets the number of trips, so each is compared with today's mean trip.")
    if (gain.scheme.spaces - gain.today.spaces) * gain.benefit < 0 and not verdict.cut_off:
        remarks.append(
            "The benefit puts no worth on a wider choice of places, so more spaces can show a "
            "small loss, and fewer a small gain."
        )
    if abs(gain.takings) > verdict.noise:
        remarks.append(
            f"Travellers {'gain' if gain.travellers > 0 else 'lose'} {number(abs(gain.travellers))}"
            f", and takings {'rise' if gain.takings > 0 else 'fall'} by "
            f"{number(abs(gain.takings))}."
        )
    return remarks


def _repeats(verdicts: Sequence[Verdict]) -> list[Table]:
    columns = ["Scheme", "Benefit", *(how.capitalize() for how in verdicts[0].repeats)]
    rows: list[list[Any]] = [[v.name, v.gain.benefit, *v.repeats.values()] for v in verdicts]
    title = "The benefit, when today and the scheme are run again"
    return [Table(columns, rows, title=title, name="repeats")] if verdicts[0].repeats else []


def _checks(verdicts: Sequence[Verdict]) -> list[Check]:
    def check(name: str, failing: list[str], sound: str, fault: str) -> Check:
        names = ", ".join(f"“{each}”" for each in failing)
        return Check(name, not failing, fault.format(names) if failing else sound)

    runs = {"Today": verdicts[0].gain.today} | {v.name: v.gain.scheme for v in verdicts}
    ended = check(
        "Trips finished",
        [name for name, run in runs.items() if run.unfinished > UNFINISHED],
        "The journeys of every run come to their ends.",
        "Journeys are unfinished in {}, and are charged only a quarter of an hour more. Lengthen "
        "time.duration, and see that there are spaces enough.",
    )
    if not verdicts[0].repeats:
        return [ended, Check(FINER_MESH, None, "The repeats were turned off.")]
    how = "With half the step and twice the groups, "
    finer = check(
        FINER_MESH,
        [each.name for each in verdicts if not each.keeps_size],
        f"{how}every benefit keeps its sign, and its size within {percent(KEPT)}.",
        f"{how}the benefit of {{}} changes by over {percent(KEPT)}. Shorten time.step, and raise "
        "routing.groups.",
    )
    guesses = check(
        "Other guesses",
        [each.name for each in verdicts if set(each.reversals) - {FINER}],
        "Every benefit keeps its sign in a busier and a quieter city. No other guess was varied.",
        "The benefit of {} changes its sign in a busier or a quieter city.",
    )
    return [ended, finer, *[guesses] * (len(verdicts[0].repeats) > 1)]


def _where_cars_go(context: StudyContext, verdicts: Sequence[Verdict]) -> Section:
    today = verdicts[0].gain.today
    mesh, is_limited = context.model.city.mesh, context.model.parking.limited
    kinds = {"volume": ("Traffic", "Change in vehicles, both ways")}
    if is_limited and any(each.gain.scheme.links.spaces.any() for each in verdicts):
        kinds["peak_occupied"] = "Cars at the kerb", "Change in cars parked at the peak"
    blocks: list[Any] = []
    for name, (title, label) in kinds.items():
        old = getattr(today.links, name)
        maps = [
            Map(mesh, f"{title}: {v.name}", label, streets=getattr(v.gain.scheme.links, name) - old)
            for v in verdicts
        ]
        blocks.append(Maps(maps, name="scheme_" + ("traffic" if name == "volume" else "parking")))
    blocks += [_busiest_changes(context, verdicts), _street_table(context, verdicts)]

    rows: list[list[Any]] = []
    for each in verdicts:
        known = [
            *(park.arrivals for park in today.car_parks),
            *[0.0] * len(each.gain.scheme.car_parks),
        ]
        for park, old in zip(each.gain.scheme.car_parks, known, strict=False):
            if abs(park.arrivals - old) >= 0.5:
                name = context.gazetteer.name(park.name, park.at)
                rows.append(
                    [each.name, name, round(old), round(park.arrivals), round(park.arrivals - old)]
                )
    columns = ["Scheme", "Car park", "Arrivals today", "Arrivals", "Change"]
    blocks += [Table(columns, rows, title="Car parks", name="scheme_car_parks")] * bool(rows)
    return Section("Where the traffic and the parked cars go", blocks, leads=True)


def _street_table(context: StudyContext, verdicts: Sequence[Verdict]) -> Table:
    """The rows of streets.csv, with each scheme's figures beside today's."""
    roads, is_limited = RoadTraffic(streets_of(context.model)), context.model.parking.limited
    today = roads.table(verdicts[0].gain.today.links, is_limited)
    figures = ["vehicles", "delay_hours", *["spaces", "peak_occupied"] * is_limited]
    columns = {name: today[name] for name in ("id", "name", "from", "to", "km", *figures)}
    for each in verdicts:
        table = roads.table(each.gain.scheme.links, is_limited)
        columns |= {f"{name}: {each.name}": table[name] for name in figures}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Table([*columns], [*rows], name="scheme_streets", in_report=False)


def _busiest_changes(context: StudyContext, verdicts: Sequence[Verdict]) -> Table:
    """Each street by its name, at the place where its traffic changes most."""
    medium, rows = streets_of(context.model), list[list[Any]]()
    titles, road = StreetFinder(medium).titles, medium.road
    for each in verdicts:
        runs = each.gain.today, each.gain.scheme
        old, new = (
            np.bincount(road, run.links.volume * ~medium.is_connector)[road] for run in runs
        )
        order = np.argsort(-np.abs(new - old).round(6), kind="stable")
        order = order[np.sort(np.unique(titles[order], return_index=True)[1])][:LISTED]
        rows += [
            [each.name, str(titles[n]), round(old[n]), round(new[n]), round(new[n] - old[n])]
            for n in order
            if abs(new[n] - old[n]) >= 0.5
        ]
    title = "Vehicles both ways, where each street changes most. scheme_streets.csv has them all"
    return Table(["Scheme", "Street", "Today", "With it", "Change"], rows, title=title)


def _who_gains(context: StudyContext, verdicts: Sequence[Verdict]) -> Section:
    visits, trips = verdicts[0].gain.today.visits, context.model.demand.trips
    shapes, shares = districts_at(context, visits.points, visits.cost)
    purposes = distinct(each.name or f"Table {n + 1}" for n, each in enumerate(trips))
    by_purpose = 1.0 * (np.arange(len(trips))[:, None] == visits.table)
    gains = np.transpose([each.gain.by_visit for each in verdicts])
    cut_off = {f"Cut off: {v.name}": v.gain.scheme.visits.cut_off for v in verdicts if v.cut_off}
    figures = np.column_stack([visits.served, gains, *cut_off.values()])
    columns = ["Journeys today", *(f"Gain: {each.name}" for each in verdicts), *cut_off]
    others = {"Tolls paid, and unfinished journeys": "elsewhere", "Takings": "takings"}
    last = [
        [label, None, *values, *[None] * len(cut_off)]
        for label, name in others.items()
        if np.abs(values := [getattr(v.gain, name) for v in verdicts]).max() > verdicts[0].noise
    ]

    def table(kind: str, names: Sequence[str], sums: np.ndarray, name: str) -> Table:
        rows = [[title, *row] for title, row in zip(names, sums.tolist(), strict=True) if any(row)]
        return Table([kind, *columns], [*rows, *last], name=name)

    mesh, label = context.model.city.mesh, "Gain in money, by where journeys end"
    maps = [
        Map(mesh, each.name, label, colours="diverging", areas=valued(context.nodes, shapes, gain))
        for each, gain in zip(verdicts, (shares @ gains).T, strict=True)
    ]
    text = (
        "Gains are in money, and each scheme's add up to its benefit. A journey counts for the "
        "district in which it ends, so the way home counts for the driver's own."
    )
    blocks: list[Any] = [
        " ".join([text, *[MADE_UP] * (not context.districts)]),
        Maps(maps, name="districts"),
        table("District", [*shapes], shares @ figures, "districts"),
        *[table("Trips", purposes, by_purpose @ figures, "purposes")] * (len(trips) > 1),
    ]
    return Section("Who gains and who loses", blocks, leads=True)
