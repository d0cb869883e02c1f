"""Find the columns of prices, and read cells such as "80p", "2,50 €/h" and "$3 / half hour"."""

from __future__ import annotations

import re

import numpy as np

from firedrake_traffic.data.tables.columns import Role
from firedrake_traffic.data.tables.table import Sheet, plain, readings, words

_LONGER = r"da(y|ily)|tag|jour|\bdia|night|nacht|nuit|week|month|monat|mois|\bmes|year|annu|jahr"
_PRICE = Role(
    "",
    r"price|preis|prix|precio|prezzo|preco|prijs|\bpris|hinta|cena|tari[fe]|\bfee\b|\bcost\b|"
    r"gebue?hr|entgelt|\bcharges?\b|\bra?te\b|hourly|料金|요금",
    rf"{_LONGER}|event|evening|\bwe\b|abo|max|pmr|moto|velo|bike|zone|code|type|build|occup|"
    r"\bmin|\b(?!1\b)\d+ h",
)
_HOUR = r"hour|\bhrs?\b|stunde|\bstd\b|heure|hora|\bora|uur|tunti|timme|\bh\b"
_SPAN = re.compile(rf"(?:(\d+|half|halbe|demi|media|mezz) )?\w*?(?:(\bmin)|{_HOUR})")
_AMOUNT = re.compile(r"\D{0,8}?(\d+(?:[.,]\d+)*+)(?![-:]\d|/\d+$)(.*)", re.S)
_NOTHING = {"free", "no", "none", "gratuit", "gratis", "gratuito", "kostenlos", "kostenfrei"}


def price_columns(table: Sheet) -> tuple[str | None, str | None]:
    """The columns with the price of a visit and of an hour."""
    found: dict[bool, str] = {}
    for name in sorted(_PRICE.columns(table), key=len):
        numbered = [str(cell) for cell in table.sample(name) if re.search(r"\d", str(cell))]
        # A whole tariff in words has several amounts, and none of them is the price.
        rests = [rest for amount, rest in map(_split, numbered) if amount >= 0]
        if 2 * sum(not re.search(r"\d", _SPAN.sub("", rest)) for rest in rests) > len(numbered):
            by_the_hour = any(_hours(text) > 0 for text in (words(name), *rests))
            found.setdefault(by_the_hour, name)
    # Beside an hourly rate, a flat one is mostly a choice, and not a further charge.
    if True in found and plain(found.get(False)) != "price":
        return None, found[True]
    return found.get(False), found.get(True)


def read_prices(table: Sheet, column: str, hourly: bool) -> np.ndarray:
    """The price of a visit or of an hour in each row, or NaN."""
    prices, texts = table.numbers(column), table.texts(column)
    usual = (_hours(words(column)) or 1) if hourly else 1
    for row in np.flatnonzero(np.isnan(prices)):
        amount, rest = _split(texts[row])
        if hourly:
            amount *= np.nan if re.search(_LONGER, rest) else usual / (_hours(rest) or usual)
        prices[row] = 0 if plain(texts[row]) in _NOTHING else amount
    return prices / usual


def read_charge(text: str) -> tuple[float, float]:
    """The price of a visit and of an hour in OpenStreetMap's "3 EUR/hour; 15 EUR/day".

    The second is NaN if the text gives neither.
    """
    parts = [part for part in map(_split, text.split(";")) if part[0] >= 0]
    for amount, rest in parts:
        if _hours(rest) and not re.search(_LONGER, rest):
            return 0.0, amount / _hours(rest)
    visits = [amount for amount, rest in parts if not re.search(r"week|month|year", rest)]
    return (visits[0], 0.0) if visits else (0.0, np.nan)


def _split(text: str) -> tuple[float, str]:
    """The amount that a cell starts with, and the words after it. "3 hours free" has none."""
    found = _AMOUNT.match(text)
    if not found or re.match(rf"\s*({_HOUR}|min)", found[2].casefold()):
        return np.nan, ""
    in_cents = re.match(r"\s*(p\b|c\b|ct|cent|¢)", found[2].casefold())
    amount = min(readings(found[1]).values(), default=np.nan)
    return amount / (100 if in_cents else 1), words(found[2])


def _hours(text: str) -> float:
    """The time in words such as "per hour", "half hour" and "20 min", or 0 if there is none."""
    span = _SPAN.search(text)
    if not span:
        return 0.0
    count = 1 if not span[1] else int(span[1]) if span[1].isdecimal() else 0.5
    return count / (60 if span[2] else 1)
