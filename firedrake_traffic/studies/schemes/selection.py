"""Find streets and car parks by their names, their ids, or lines and polygons drawn over them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np
import shapely

from firedrake_traffic.data.shapes import parts
from firedrake_traffic.errors import InputError, listing
from firedrake_traffic.streets.graphs import numbered
from firedrake_traffic.streets.medium import StreetMedium

#: A name, an id, or lines or polygons in km.
Selector: TypeAlias = str | int | shapely.Geometry

#: In km: a line that is drawn along a street is this near to it, and is compared so often.
BESIDE, SAMPLE = 0.02, 0.01
#: The least cosine of the angle between them.
PARALLEL = 0.8
SHORT_FORMS = {"st": "street", "rd": "road", "ave": "avenue", "av": "avenue", "dr": "drive"}
SHORT_FORMS |= {"blvd": "boulevard", "ln": "lane", "sq": "square", "pl": "place", "str": "strasse"}


def plain_name(name: str) -> str:
    """Without its letter case, its punctuation and the short form of its last word."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())
    return " ".join([*words[:-1], *(SHORT_FORMS.get(word, word) for word in words[-1:])])


def named(name: str, names: Sequence[str] | np.ndarray) -> np.ndarray:
    """Which of the names are this one. A street with several has them between semicolons."""
    kinds, kind = np.unique(np.asarray(names, str), return_inverse=True)
    wanted = plain_name(name) or name
    found = [wanted in map(plain_name, [each, *each.split(";")]) for each in kinds]
    return np.array(found, dtype=np.bool_)[kind] & bool(wanted)


def nearest_names(name: str, names: Iterable[str]) -> list[str]:
    known, wanted = {plain_name(each): each for each in names if each}, plain_name(name)
    close = get_close_matches(wanted, known, 3)
    close += [
        each for each in known if f" {wanted} " in f" {each} " or f" {each} " in f" {wanted} "
    ]
    return [known[each] for each in dict.fromkeys(close)][:6]


def car_parks_named(name: str, names: Sequence[str]) -> list[int]:
    if not len(found := np.flatnonzero(named(name, names))):
        choices = nearest_names(name, names) or names
        raise InputError(f"there is no car park {name!r}. Choose among: {listing(choices)}.")
    return found.tolist()


class StreetFinder:
    """Its arrays have an entry for each of the medium's streets."""

    def __init__(self, medium: StreetMedium) -> None:
        self._medium, network = medium, medium.connected
        row = medium.segment if network.row is None else network.row[medium.segment]
        self.ids, self.names = (row + 1).astype(str), np.full(len(row), "")
        if (labels := network.labels) is not None:
            own, self.names = labels.id[row].astype(str), labels.name[row].astype(str)
            self.ids = np.where(own == "", self.ids, own)
        #: What a report calls each.
        self.titles = np.where(self.names == "", np.char.add("Street ", self.ids), self.names)

    def find(self, selectors: Selector | Sequence[Selector]) -> np.ndarray:
        """Whether each street is among them, in both of its directions."""
        if isinstance(selectors, str | int | np.integer | shapely.Geometry):
            selectors = [selectors]
        if not len(selectors):
            raise InputError("streets is empty. Give a name, an id, or lines or polygons.")
        return np.any([self._one(each) for each in selectors], axis=0)

    def in_words(self, streets: np.ndarray) -> str:
        """Their names, the longest street's first."""
        titles, title = np.unique(self.titles[streets], return_inverse=True)
        return listing(titles[np.argsort(-np.bincount(title, self._medium.km[streets]))], 3)

    def _one(self, selector: Selector) -> np.ndarray:
        is_street = ~self._medium.is_connector
        if isinstance(selector, shapely.Geometry):
            if not (found := self._under(selector) & is_street).any():
                raise InputError(
                    "no street lies mostly inside those polygons, or within "
                    f"{1000 * BESIDE:g} m of those lines. Draw them over the street's whole "
                    "length between two junctions, or give its name or id."
                )
            return found
        text = str(selector).strip()
        for found in (self.ids == text, named(text, self.names)):
            if (found & is_street).any():
                return found & is_street
        labels = self._medium.connected.labels
        if labels is not None and (named(text, labels.name).any() or text in labels.id):
            raise InputError(
                f"the street {text!r} is in the file, but not in the city's network: cars may not "
                "use it, or it is not joined to the rest."
            )
        near = ", ".join(map(repr, nearest_names(text, np.unique(self.names).tolist())))
        hint = f"The nearest names are {near}." if near else "A run's streets.csv lists them all."
        raise InputError(f"no street has the name or the id {text!r}. {hint}")

    def _under(self, shape: shapely.Geometry) -> np.ndarray:
        """Those with most of their length inside its polygons, or along its lines."""
        network = self._medium.connected
        count = np.ceil(network.km / SAMPLE + 1e-9).astype(int)
        segment, place = numbered(count)
        start = network.points[network.tail[segment]]
        way = network.points[network.head[segment]] - start
        points = start + way * ((place + 0.5) / count[segment])[:, None]
        shapes = np.array([shape])
        is_under = shapely.intersects_xy(shapely.union_all(parts(shapes, 2)[0]), *points.T)
        corners, line = shapely.get_coordinates(parts(shapes, 1)[0], return_index=True)
        pieces = np.stack([corners[:-1], corners[1:]], axis=1)[line[1:] == line[:-1]]
        tree = shapely.STRtree(shapely.linestrings(pieces))
        point, piece = tree.query(shapely.points(points), "dwithin", BESIDE)
        one, other = way[point] @ [1, 1j], (pieces[piece, 1] - pieces[piece, 0]) @ [1, 1j]
        is_under[point[np.abs((one * other.conj()).real) > PARALLEL * np.abs(one * other)]] = True
        km = np.bincount(self._medium.link_of[segment], is_under * (network.km / count)[segment])
        return km > self._medium.km / 2
