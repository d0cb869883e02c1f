"""Read Parquet tables, and GeoParquet's shapes."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.geojson import shape_of
from firedrake_traffic.data.files.records import table_of
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.errors import InputError


def read_parquet(path: Path, origin: str, limit: RowLimit) -> Features:
    import arro3.io

    try:
        reader = arro3.io.read_parquet(path)
        geo = json.loads(reader.schema.metadata.get(b"geo", b"{}"))
        columns: dict[str, list] = {name: [] for name in reader.schema.names}
        count = 0
        for batch in reader:
            count += batch.num_rows
            limit.check(origin, count)
            for name, cells in columns.items():
                cells += batch[name].to_pylist()
    except InputError:
        raise
    except Exception as error:  # arro3 raises nothing more specific.
        raise InputError(f"{origin} cannot be read ({error}). Download it again.") from None
    shapes = np.full(count, None)
    about = geo.get("columns", {}).get(geo.get("primary_column"), {})
    if about.get("encoding") == "WKB":
        wkb = np.array(columns.pop(geo["primary_column"]), dtype=object)
        shapes = shapely.from_wkb(wkb, on_invalid="fix")
    elif about:
        for row, cell in enumerate(columns.pop(geo["primary_column"])):
            shapes[row] = shape_of({"type": about["encoding"], "coordinates": _positions(cell)})
    if crs := about.get("crs"):
        crs = crs if isinstance(crs, str) else json.dumps(crs)
    return Features(shapes, table_of(columns, origin, "row", count), crs)


def _positions(cell: Any) -> Any:
    """GeoArrow nests its points as GeoJSON does, but names their x and y."""
    return (
        [cell["x"], cell["y"]] if isinstance(cell, dict) else cell and list(map(_positions, cell))
    )
