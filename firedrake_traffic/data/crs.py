"""Find the coordinate system of a file that states none, from where its city is known to be."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely

from firedrake_traffic.data.features import Features

#: An older datum with the same grid puts places within a few hundred metres of these.
_MODERN = re.compile(r"ETRS|NAD83|WGS 84|GDA|SIRGAS|RGF93|SWEREF|JGD|KGD|ITRF|CH1903\+")


def guess_crs(
    features: Features, placed: Sequence[Features], stated: Sequence[str] = ()
) -> tuple[str, str] | None:
    """The code and the name of a system that puts the features among those ``placed`` in degrees.

    The systems that other files have ``stated`` are tried first, and then all that serve there.
    """
    from pyproj import CRS, Proj
    from pyproj.aoi import AreaOfInterest
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType
    from pyproj.exceptions import ProjError

    boxes = np.array([shapely.total_bounds(each.shapes) for each in placed if each.has_shapes])
    if not len(boxes):
        return None
    west, south, east, north = np.median(boxes, axis=0) + [-0.01, -0.01, 0.01, 0.01]
    middle = np.median(shapely.get_coordinates(features.shapes), axis=0)
    places = np.array([middle, middle[::-1]] if features.either_order else [middle])
    here = AreaOfInterest(*[(west + east) / 2, (south + north) / 2] * 2)
    known = query_crs_info("EPSG", PJType.PROJECTED_CRS, here)
    known.sort(key=lambda entry: (not _MODERN.search(entry.name), int(entry.code)))
    for system in [*stated, *(f"EPSG:{entry.code}" for entry in known)]:
        try:
            x, y = Proj(system)(places[:, 0].tolist(), places[:, 1].tolist(), inverse=True)
        except ProjError:
            continue
        if shapely.contains_xy(shapely.box(west, south, east, north), x, y).any():
            return system, CRS(system).name
    return None


def known_crs(text: str) -> str | None:
    """The text, or the EPSG code in it, if that names a coordinate system."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    code = re.search(r"(?:^|epsg\D{0,3}|srid\D{0,3})(\d{4,6})\b", text.strip(), re.I)
    for system in [text.strip()] * (not text.strip().isdecimal()) + [code and f"EPSG:{code[1]}"]:
        # pyproj would take a short word for part of some system's name.
        if system and not (system.isalpha() or len(system) < 4):
            with suppress(CRSError):
                CRS(system)
                return system
    return None
