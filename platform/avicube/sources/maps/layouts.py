"""Which MAPS file a header belongs to."""

from collections.abc import Iterable

from avicube.sources.text.layout import column_key

BANDING, EFFORT, STATIONS, POPULATIONS = "banding", "effort", "stations", "populations"

# By IBP's name for a column, the others that it goes by. Underscores do not count.
_OTHER_NAMES = {
    "loc": "location loc_code location_code",
    "station": "station_code station_id",
    "band": "band_number band_num band_no",
    "spec": "species species_code alpha_code spec6",
    "c": "code capture_code",
    "age": "age_group age_code",
    "date": "capture_date",
    "year": "capture_year yr",
    "start": "start_time open",
    "end": "end_time close",
    "length": "net_length",
    "net_hours": "net_hrs",
    "population": "pop pop_id population_id",
    "declat": "dec_lat",
    "declng": "dec_lng dec_long dec_lon",
    "latitude": "lat",
    "longitude": "long lon lng",
    **dict.fromkeys(["month", "day", "time", "net", "n", "ip", "sp", "ip_nethrs", "effort"], ""),
    **dict.fromkeys(["numb", "status", "disp", "brstat", "freq"], ""),
}
_NAMES = {column: [column, *others.split()] for column, others in _OTHER_NAMES.items()}
_NAMES["age"].reverse()  # beside an age group, an age is in years
KNOWN = {key for names in _NAMES.values() for n in names for key in (n, n.replace("_", ""))}

# Besides the station. The first column of each marks a file as meant for that kind.
_LAYOUTS = [
    (BANDING, ["band", "age", "date"]),
    (BANDING, ["band", "age", "year", "month"]),
    (EFFORT, ["start", "end", "length", "date"]),
    (EFFORT, ["length", "start", "end", "date"]),
    (EFFORT, ["ip_nethrs", "year", "ip"]),
    (EFFORT, ["net_hours", "date"]),
    (EFFORT, ["net_hours", "year", "month"]),
    (EFFORT, ["effort", "year", "month"]),
    (STATIONS, ["declat", "declng"]),
    (STATIONS, ["latitude", "longitude"]),
    (POPULATIONS, ["population"]),
]


def is_read(header: str) -> bool:
    return column_key(header).replace("_", "") in KNOWN


def find_columns(headers: Iterable[str]) -> dict[str, str]:
    """The header of each column that is there."""
    found = {column_key(header).replace("_", ""): header for header in headers}
    return {
        column: found[keys[0]]
        for column, names in _NAMES.items()
        if (keys := [key for name in names if (key := name.replace("_", "")) in found])
    }


def kinds_of(columns: dict[str, str]) -> list[str]:
    """A list of stations may give both their coordinates and their populations."""
    fitting = (kind for kind, needs in _LAYOUTS if {"station", *needs} <= columns.keys())
    kinds = list(dict.fromkeys(fitting))
    if kinds and kinds[0] in (BANDING, EFFORT):
        return kinds[:1]
    # Captures that lack a column are no list of stations for having coordinates.
    return [] if columns.keys() & {"band", "length", "effort", "net_hours"} else kinds


def lack(columns: dict[str, str]) -> str | None:
    """What a table lacks that was plainly meant as a banding or an effort file."""
    near = [
        (kind, [column for column in ("station", *needs) if column not in columns])
        for kind, needs in _LAYOUTS
        if kind in (BANDING, EFFORT) and needs[0] in columns
    ]
    return next(
        (
            f"has the columns of {'an' if kind == EFFORT else 'a'} {kind} file, except for "
            f"{missing[0].upper()}"
            for kind, missing in near
            if len(missing) == 1
        ),
        None,
    )
