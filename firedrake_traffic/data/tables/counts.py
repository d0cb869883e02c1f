"""Which columns count parking spaces or people: by their names and their values.

The names are matched as lower-case words without accents.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from firedrake_traffic.data.tables.columns import Role
from firedrake_traffic.data.tables.table import Sheet, plain, readings, words
from firedrake_traffic.errors import InputError

_SPACES = re.compile(
    r"spaces?|[ck]apa[csz]i[td]|capienza|\bcap\b|stalls?|bays\b|spots|slots|lots\b|tot(al)? ?sp|"
    r"stellpl|\bstp|pla(e?tze|zas|ces|tser|sser|dser)|plaatsen|\bnb ?pl|^np |posti|stalli|vagas|"
    r"lugares|lotacao|cajones|cupos|espacios|aforo|paik(at|koja|kamaara|kojen)|miejsc|pojemnosc|"
    r"(tot(al)?|reg)cap|\bpp$|spce|kurzpark|\bmist\b|stani|locuri|ferohely|"
    r"мест|θεσει|台数|[车車泊]位|구획|면수"
)
_AMOUNT = (
    r"tot(al[ei]?s?|aal|alt)?|gesamt|insgesamt|summe|max(imum|imo)?|anz(ahl)?|aantal|antall?|count|"
    r"nb|nbr|nombre|num(ber|ero)?|cantidad|liczba|pocet|qty|quantity|value|valor|valeur|wert"
)
_WHOLE = re.compile(r"\btot|tota|gesamt|\bmax|summe|\ball\b")
#: Names that only say that they are amounts, such as "total" or "obs_max".
_BARE = re.compile(
    rf"((obs|of|de|cars?|pkw|park\w*|lot) )*(({_AMOUNT})\b ?)+(obs|of|cars?|pkw|park\w*)?"
)
_FREE = re.compile(
    r"free|avail|\bdisp|dispo|frei|libr(?!ar)|liber[io]|livre|lliure|vrij|beschikb|ledig|vapaa|woln|"
    r"voln|vacan|empty|remain|\brest|open|свобод|空"
)
_SOME = re.compile(
    r"occup|oc[uc]pa|beleg|besetzt|bezet|used|taken|current|aktuell|disab|handi|pmr|behind|beh\b|"
    r"badge|accessib|\bada\b|minusv|discap|invalid|\binva\b|mindervalid|niepeln|barrier|mobilit|"
    r"ele[ck]t|\b[ep]v\b|\be\b|charg|lade|laad|bike|velo|bici|cycle|fahrrad|fiets|moto(?!r ?car)|"
    r"\b2 ?r|roues|krad|\bbus|coach|lkw|truck|camion|wohnmob|camper|wom[ae]n|frauen|famil|parent|"
    r"eltern|covoit|partage|shar(e|ing)|reserv|resident|\babo|dauer|permit|staff|taxi|loading|"
    r"livraison|hemmed|\bpr\b|障|장애"
)
_NO_COUNT = re.compile(
    r"\b(id|fid|code?|type?|typo\w*|year|date|time|min\w*|m|km|ha|ft|per|moe)\b|(?<!pa)(?<!gr)id$|"
    r"height|hauteur|hoe?he|altura|width|length|area|surf|fla?e?che|level|floor|niveau|price|preis|"
    r"prix|tarif|cost|\bfee|stay|duree|dens|dichte|per ?c|pct|\bratio|\brate|taux|share|anteil|"
    r"quote|change|rank|avg(?!ift)|mean|median|index|margin|growth|zip|\bplz|postal|post ?code|"
    r"(?<!total )(?<!available )\b(space|bay|stall|lot|spot) (num|number|no|nr)$|"
    r"^column |sq ?(mi|km)|type|hotspot|install|"
    r"^(num|numero|number)$|bezirk|distri[ct]|\bward\b|arrond|barrio|decks?\b|"
    r"(work|birth) ?places|(re|dis)places|(open|green) ?space|tyopaik|"
    r"(arbei[td]s|arbets|spiel|sitz)pl"
)
_PEOPLE = re.compile(
    r"(\b|tot(al)?|sum)(pop|pob)(?! ?up|lar)|popula|popola|poblaci|einwohn|\bewz?\b|\bew ?ges|"
    r"\beinw|bevo?e?lk|befolk|h?abitant|resident(?!ial)|inwoner|\binw\b|asukka|vaesto|vakiy|people|"
    r"person(s|en|as|nes)\b|pessoas|moradores|ludno|mieszkan|obyvatel|indbygg|innbygg|invanare|"
    r"\bbev\b|\bhab\b|individuos|folkmangd|^all ages$|nufus|lakos|населен|πληθυσμ|人口|인구|jinko|"
    # The codes of the census in the United States, France, Australia and the European grid.
    r"^(p 1 001 n|p 0010001|b 0100[13] 001 e|dp 05 0001 e|s 0101 c 01 001 e)$|"
    r"^(p? ?\d* ?pmun \d*|pmun|ind|tot p( p| \d+)?)$"
)
#: An age group or a sex.
_SOME_PEOPLE = re.compile(
    r"(?<!\d )\b\d\d? (to |a |bis )?\d\d\b(?! \d{4})|(?<=pop )(?!19|20)\d{4}\b|"
    r"(?<!all )\b(age[ds]?|under|over|unter|ueber|plus)\b|"
    r"male|wom[ae]n|\bmen\b|fem|masc?\b|hombre|mujer|homme|frauen|mae?nn|weibl|\b[mfw]$"
)


#: The free spaces for any car, in a feed.
FREE_SPACES = Role(
    "free free_spaces spaces_free available vacant frei libres",
    _FREE.pattern,
    rf"{_SOME.pattern}|open|stat",
)
JOBS = Role(
    "",
    r"\bjobs?\b|workplace|^(tot\w* ?)?emp(loy(ment|ees))?\b|arbeitspl|beschaf|emplois|empleos|"
    r"addetti|banen|tyopaik|arbeidsplass|^c 000$",
)
KERBSIDE_SPACES = Role("", r"[kc]erb|curb|on ?street")


@dataclass(frozen=True)
class Choice:
    """The column that is taken, and the totals of those that were considered."""

    column: str | None
    totals: dict[str, float]
    #: Why the user should check it, if the names and values leave a doubt.
    doubt: str = ""


def spaces_column(table: Sheet, is_parking: bool = True) -> Choice:
    """The capacity, and not the free spaces or those for some drivers.

    A name such as "total" will only do if the table is known to be of parking.
    """
    named = [name for name in table.columns if _SPACES.search(words(name))]
    bare = [name for name in table.columns if _BARE.fullmatch(words(name)) and name not in named]
    free = [name for name in table.columns if _FREE.search(words(name))]
    is_parking = is_parking or bool(named)
    totals = _totals(table, [*named, *(bare if is_parking or free else ())])
    whole = [name for name in totals if name not in free and not _SOME.search(words(name))]
    whole = [name for name in whole if name in named or _WHOLE.search(words(name))] or whole
    if not whole:
        return _spaces_by_value(table, totals) if is_parking else Choice(None, totals)
    column, *others = sorted(whole, key=lambda name: (-totals[name], name not in named))
    is_sum = bool(_WHOLE.search(words(column)))
    rivals = [
        name
        for name in others
        if totals[name] < totals[column] and (not is_sum or _WHOLE.search(words(name)))
    ]
    doubt = " and ".join(f'"{name}" gives {totals[name]:,.0f}' for name in [column, *rivals[:1]])
    return Choice(column, totals, f"{doubt} spaces" if rivals else "")


def _spaces_by_value(table: Sheet, totals: dict[str, float]) -> Choice:
    """With no name to go by: what the free spaces never exceed, or the one count that there is."""
    names = [name for name in table.columns if not _SOME.search(words(name))]
    counts = {name: _counts(table, name) for name in _totals(table, names)}
    counts = {name: cells for name, cells in counts.items() if _could_be_spaces(cells)}
    sums = {name: float(cells[cells > 0].sum()) for name, cells in counts.items()}
    free = max((n for n in sums if _FREE.search(words(n))), key=sums.__getitem__, default=None)
    others = [name for name in sums if not _FREE.search(words(name))]
    if free is None:
        counted = [name for name in others if re.search(rf"\b({_AMOUNT})", words(name))]
        others = counted or [name for name in others if 10 <= np.nanmedian(counts[name]) < 2000]
        if len(others) != 1:
            return Choice(None, totals)
        return Choice(others[0], totals | sums, f'"{others[0]}" may not count spaces')
    above = [name for name in others if np.mean(counts[name] < counts[free]) <= 0.1]
    if not above:
        # Some lists say "available" of all the spaces that there are.
        return Choice(free, totals | sums, f'"{free}" may count only the free spaces')
    column = min(above, key=sums.__getitem__)
    doubt = f'"{column}" gives {sums[column]:,.0f} spaces and "{free}" gives {sums[free]:,.0f}'
    return Choice(column, totals | sums, doubt)


def _could_be_spaces(cells: np.ndarray) -> bool:
    """Whole numbers that are neither flags nor years, and do not merely number the rows."""
    known = np.sort(cells[cells > 0])
    is_numbering = len(known) > 2 and np.mean(np.diff(known) == 1) > 0.5
    are_years = known[0] >= 1900 and known[-1] <= 2100
    return not (is_numbering or are_years or (known % 1).any()) and 1 < known[-1] < 20_000


def people_column(table: Sheet, is_census: bool = False) -> Choice:
    """Of the columns that count people, the largest of the latest year that is no forecast."""
    named = [name for name in table.columns if _PEOPLE.search(words(name))]
    totals = _totals(table, named)
    guessed = not totals and is_census
    if guessed:
        usable = re.compile(rf"{_BARE.pattern}|(19|20)\d\d|observation")
        totals = _totals(table, [name for name in table.columns if usable.fullmatch(_said(name))])
    most = max(totals.values(), default=0)
    parts = [name for name in totals if _SOME_PEOPLE.search(words(name))]
    # A city may have shrunk from one year to another. Any other smaller count is of a part.
    whole = [
        name
        for name, total in totals.items()
        if total > (0.9 if name in parts or _year(name) is None else 0.6) * most
    ]
    column = max(
        whole, key=lambda name: (name not in parts, _recency(name), totals[name]), default=None
    )
    doubt = f'"{column}" may not count people' if guessed and column else ""
    if column in parts:
        together = sum(totals[name] for name in parts)
        doubt = (
            f'"{column}" gives {totals[column]:,.0f} and may count only some people. '
            f"All such columns give {together:,.0f}"
        )
    return Choice(column, totals, doubt)


def amounts(table: Sheet, column: str) -> np.ndarray:
    """A column's counts, also from cells such as "ca. 120 spaces" and "none"."""
    numbers, texts = table.numbers(column, counts=True), table.texts(column)
    for row in np.flatnonzero(np.isnan(numbers)):
        if found := re.match(r"\D{0,8}?(\d+(?:[.,]\d+)*)(?![-/:\d])", texts[row]):
            options = readings(found[1]).values()
            numbers[row] = max(options, default=np.nan)
        elif plain(texts[row]) in ("no", "none"):
            numbers[row] = 0
    return numbers


def _totals(table: Sheet, names: list[str]) -> dict[str, float]:
    """Of those that hold counts. A negative number marks one that is withheld."""
    totals = {}
    for name in names:
        starts = [re.match(r"(ca\.?|~)? ?-?\d", str(cell)) for cell in table.sample(name)]
        if _NO_COUNT.search(_said(name)) or not any(starts):
            continue
        numbers = _counts(table, name)
        if (total := float(numbers[numbers > 0].sum())) > 0:
            totals[name] = total
    return totals


def _said(name: str) -> str:
    """Its words, less the headings in a name such as "Residence type: Total; measures: Value"."""
    return words(re.sub(r"[^:;]*:", " ", name) if re.search(":.*;.*:", name) else name)


def _counts(table: Sheet, name: str) -> np.ndarray:
    try:
        return amounts(table, name)
    except InputError:  # If it is chosen, reading it says what is wrong.
        return np.ones(len(table))


def _year(name: str) -> int | None:
    """The year in a name such as "pop_2020" or "P21_POP"."""
    found = re.search(r"\b(?:19|20)\d\d\b|(?<=^p )\d\d\b|(?<=^pop )\d\d$", words(name))
    if not found:
        return None
    year = int(found[0])
    return year + (0 if year > 100 else 2000 if year <= date.today().year - 2000 else 1900)


def _recency(name: str) -> int:
    """A count with no year is taken to be of this one, and a forecast comes last."""
    year = _year(name) or date.today().year
    return year if year <= date.today().year else 0


def largest_count(table: Sheet, role: Role) -> Choice:
    """Of the columns that may have a role, the one with the largest total."""
    named = [name for name in role.columns(table) if table.is_numeric(name)]
    totals = {name: float(np.nansum(_counts(table, name).clip(0))) for name in named}
    totals = {name: total for name, total in totals.items() if total > 0}
    return Choice(max(totals, key=totals.__getitem__, default=None), totals)
