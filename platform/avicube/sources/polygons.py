"""A user's polygons, and the points that lie in them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from avicube.errors import InputError, listing, suggest
from avicube.sources.text.layout import column_key

NAMES = ("strata_name", "stratum", "strata", "stratum_name", "cell", "name", "bcr", "region")
_EQUAL_AREA = "EPSG:6933"  # holds anywhere on Earth


def read_polygons(path: Path, setting: str) -> Any:
    """A GeoDataFrame in an equal-area projection."""
    import geopandas

    try:
        shapes = geopandas.read_file(path)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{setting}: {path} cannot be read as polygons: {error}.") from None
    if getattr(shapes, "crs", None) is None or set(shapes.geom_type) - {"Polygon", "MultiPolygon"}:
        raise InputError(
            f"{setting}: {path} must hold only polygons, with a coordinate reference system."
        )
    return shapes.set_geometry(shapes.to_crs(_EQUAL_AREA).make_valid())


def near(
    lon: np.ndarray, lat: np.ndarray, shapes: Any, metres: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and a polygon within reach of it, the nearest first."""
    import geopandas

    placed = np.flatnonzero(np.isfinite(lon + lat))
    points = geopandas.GeoSeries.from_xy(lon[placed], lat[placed], crs="EPSG:4326")
    points = points.to_crs(shapes.crs)
    point, shape = shapes.sindex.query(points, predicate="dwithin", distance=metres)
    order = np.argsort(points.values[point].distance(shapes.geometry.values[shape]), kind="stable")
    return placed[point[order]], shape[order]


@dataclass(frozen=True)
class Regions:
    """Polygons of one name are one region."""

    names: list[str]
    column: str
    owner: np.ndarray  # each polygon's region
    shapes: Any

    @classmethod
    def read(cls, path: Path, setting: str, column: str | None) -> "Regions":
        shapes = read_polygons(path, setting)
        keys = {column_key(str(one)): one for one in shapes.columns if one != shapes.geometry.name}
        usual = [keys[key] for key in NAMES if key in keys] or list(keys.values())
        if column and column_key(column) not in keys:
            raise InputError(
                f"{setting}: {path} has no column {column!r}.{suggest(column, keys.values())} "
                f"It has: {listing(keys.values(), 20)}."
            )
        if not column and len(keys) > 1 and not set(NAMES) & set(keys):
            raise InputError(
                f"{setting}: which column of {path} names the regions? Give one of "
                f"{listing(keys.values(), 20)} as region_column."
            )
        column = keys[column_key(column)] if column else next(iter(usual), None)
        labels = shapes[column] if column else shapes.index.to_series() + 1
        if labels.isna().any():
            raise InputError(
                f"{setting}: polygon {labels.isna().argmax() + 1} of {path} has no {column}. "
                "Name it, or remove it."
            )
        if labels.dtype.kind == "f" and (labels % 1 == 0).all():
            labels = labels.astype(int)
        names, owner = np.unique(labels.astype(str).to_numpy(object), return_inverse=True)
        return cls(names.tolist(), column or "their order", owner, shapes[[shapes.geometry.name]])

    def of(self, lon: np.ndarray, lat: np.ndarray, metres: float) -> np.ndarray:
        """The region that each point is in, or else nearest to within `metres`; -1 for none."""
        import shapely

        # A copy, as GEOS indexes a geometry on first use, which two threads must not do at once.
        own = shapely.from_wkb(shapely.to_wkb(self.shapes.geometry.values))
        point, shape = near(lon, lat, self.shapes.set_geometry(own, crs=_EQUAL_AREA), metres)
        region = np.full(len(lon), -1)
        region[point[::-1]] = self.owner[shape[::-1]]
        return region
