"""The columns that describe a site. Every place name below the state is invented."""

import numpy as np
import polars as pl

from avicube.simulate.region import DECIMALS, Region, unit_vectors

# Code, name, rough centre and main bird conservation region. A site takes the nearest.
_STATES = [
    ("AL", "Alabama", -86.8, 32.8, 27),
    ("AZ", "Arizona", -111.7, 34.3, 34),
    ("CA", "California", -119.5, 37.2, 32),
    ("CO", "Colorado", -105.5, 39.0, 16),
    ("FL", "Florida", -82.4, 28.6, 31),
    ("GA", "Georgia", -83.4, 32.6, 27),
    ("IL", "Illinois", -89.2, 40.0, 22),
    ("IN", "Indiana", -86.3, 39.9, 22),
    ("KS", "Kansas", -98.4, 38.5, 19),
    ("KY", "Kentucky", -85.3, 37.5, 24),
    ("LA", "Louisiana", -92.0, 31.1, 25),
    ("ME", "Maine", -69.2, 45.4, 14),
    ("MI", "Michigan", -85.4, 44.3, 12),
    ("MN", "Minnesota", -94.3, 46.3, 12),
    ("MO", "Missouri", -92.5, 38.4, 24),
    ("MT", "Montana", -109.6, 47.0, 17),
    ("NC", "North Carolina", -79.4, 35.6, 29),
    ("NY", "New York", -75.5, 43.0, 13),
    ("OH", "Ohio", -82.8, 40.3, 22),
    ("OR", "Oregon", -120.6, 43.9, 9),
    ("PA", "Pennsylvania", -77.8, 40.9, 28),
    ("SC", "South Carolina", -80.9, 33.9, 27),
    ("TN", "Tennessee", -86.4, 35.9, 24),
    ("TX", "Texas", -99.3, 31.5, 20),
    ("VA", "Virginia", -78.9, 37.5, 29),
    ("WV", "West Virginia", -80.6, 38.6, 28),
]
_STEMS = ["Alder", "Boulder", "Cattail", "Driftwood", "Elm", "Foxglove", "Granite", "Hemlock"]
_FEATURES = ["Creek", "Ridge", "Hollow", "Marsh", "Lake", "Prairie", "Cañada", "Rivière"]
_USES = [
    "State Park--Nature Center",
    "Wildlife Management Area",
    "Greenway (north end)",
    "Rd., mile 3",
    "Farm",
    "Nature Preserve",
    'feeders by the 36" oak',
    "Water Treatment Ponds",
    "Cemetery",
    "Trail & Boardwalk",
    "backyard",
]


def pick(words: list[str], index: np.ndarray) -> pl.Series:
    return pl.Series(words).gather(index % len(words))


def place_fields(region: Region, site: np.ndarray, narrow: bool) -> pl.DataFrame:
    sites, same = np.unique(site, return_inverse=True)
    lon, lat = region.site_lon.ravel()[sites], region.site_lat.ravel()[sites]
    code, name, state_lon, state_lat, bcr = map(list, zip(*_STATES, strict=True))
    centres = unit_vectors(np.array(state_lon), np.array(state_lat))
    state = (unit_vectors(lon, lat) @ centres.T).argmax(axis=1)
    fields = {
        "STATE CODE": "US-" + pick(code, state),
        "BCR CODE": pick([str(number) for number in bcr], state),
        "LATITUDE": _degrees(lat),
        "LONGITUDE": _degrees(lon),
    }
    if not narrow:
        microcell, rank = np.divmod(sites, region.site_lon.shape[1])
        county = np.floor(2 * lon).astype(int) % 8 * 8 + np.floor(2 * lat).astype(int) % 8
        county_code = pl.Series(2 * county + 1).cast(pl.String).str.zfill(3)
        feature = pick(_STEMS, microcell) + " " + pick(_FEATURES, microcell // 8)
        numbered = pl.Series(microcell % 9000 + 1000).cast(pl.String)
        fields |= {
            "COUNTRY": pick(["United States"], state),
            "COUNTRY CODE": pick(["US"], state),
            "STATE": pick(name, state),
            "COUNTY": pick(_STEMS, county) + " " + pick(_FEATURES, county // 8),
            "COUNTY CODE": fields["STATE CODE"] + "-" + county_code,
            "IBA CODE": (fields["STATE CODE"] + "_" + numbered).set(_all_but(microcell, 7), ""),
            "USFWS CODE": ("USFWS_" + numbered).set(_all_but(microcell, 31), ""),
            "ATLAS BLOCK": ("3" + numbered + "NW").set(_all_but(microcell, 13), ""),
            "LOCALITY": feature + " " + pick(_USES, microcell + rank),
            "LOCALITY ID": "L" + pl.Series(97 * sites + 1001).cast(pl.String),
            "LOCALITY TYPE": pick(["P", "H"], (rank == 0).astype(int)),
        }
    return pl.DataFrame(fields)[same]


def _degrees(values: np.ndarray) -> pl.Series:
    # Through a decimal, since a float near zero would print with an exponent.
    return pl.Series(values).cast(pl.Decimal(12, DECIMALS)).cast(pl.String)


def _all_but(index: np.ndarray, every: int) -> pl.Series:
    return pl.Series(index % every > 0)
