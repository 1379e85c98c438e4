"""The tidy table as a GeoPackage: a layer for each group, with a hexagon on each row."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyogrio
import shapely
import xarray as xr
from pyogrio.errors import DataLayerError, DataSourceError

from avicube import grid
from avicube.report._results import groups
from avicube.report._rows import Rows, batches, schema

_STATUS = ("species", "common_name", "status", "reason", "warnings", "settings")


def write_geopackage(cube: xr.DataTree, path: Path) -> None:
    statuses = []
    for name, group in groups(cube).items():
        table = Rows(name, group)
        if table.values:
            _write_layer(path, name, _features(table))
        texts = {key: group[key].values.tolist() for key in _STATUS}
        statuses.append(pl.DataFrame({"group": name} | texts))
    _write_layer(path, "status", iter([pl.concat(statuses)]))


def _features(table: Rows) -> Iterator[pl.DataFrame]:
    hexagons = None
    if "cell" in table.labels:
        cells = table.data["cell"].values
        shapes = grid.polygons(cells, table.data.attrs["grid_resolution"]).geometry
        # A layer has one type of geometry, and a cell on the antimeridian has two parts.
        wkb = [shapely.MultiPolygon(list(shapely.get_parts(shape))).wkb for shape in shapes]
        hexagons = pl.DataFrame({"cell": cells, "geom": wkb})
    for batch in batches([table], schema([table])):
        rows = batch.filter(pl.any_horizontal(pl.col(list(table.values)).is_not_null()))
        if hexagons is not None:
            rows = rows.join(hexagons, on="cell", how="left", maintain_order="left")
        yield rows


def _write_layer(path: Path, layer: str, frames: Iterator[pl.DataFrame]) -> None:
    first = next(frames).to_arrow()
    stopped: list[BaseException] = []

    def stream() -> Iterator[pa.RecordBatch]:
        yield from first.to_batches()
        try:
            for frame in frames:
                yield from frame.to_arrow().to_batches()
        except (Exception, KeyboardInterrupt) as error:
            stopped.append(error)  # raised through GDAL, it would lose its type and message

    spatial = {"geometry_name": "geom", "geometry_type": "MultiPolygon", "crs": "EPSG:4326"}
    try:
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(first.schema, stream()),
            path,
            layer=layer,
            driver="GPKG",
            dataset_options={"VERSION": "1.2"},  # older QGIS and sf warn of anything newer
            **(spatial if "geom" in first.column_names else {}),
        )
    except (DataLayerError, DataSourceError) as error:
        raise OSError(str(error)) from error
    if stopped:
        raise stopped[0]
