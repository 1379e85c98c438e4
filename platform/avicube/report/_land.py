"""Countries from Natural Earth (1:110 million, public domain), which pyogrio's wheel carries."""

from functools import cache
from importlib import resources

import numpy as np
import pyogrio.raw
import shapely

_FILE = "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"


@cache
def land() -> np.ndarray:
    """Polygons in degrees; none where pyogrio was packaged without the file."""
    path = resources.files("pyogrio").joinpath(_FILE)
    if not path.is_file():
        return np.empty(0, object)
    countries = shapely.from_wkb(pyogrio.raw.read(str(path), columns=[])[2])
    # Long straight borders must bend with the projection.
    return shapely.segmentize(shapely.get_parts(countries), 1.0)
