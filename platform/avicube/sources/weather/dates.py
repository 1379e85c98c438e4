"""The day, month or year of each row of a weather table."""

import numpy as np
import polars as pl

from avicube.sources.frames import Frame
from avicube.sources.weather.windows import first_days, periods_of

_YEARS = 1600, 2500
_TIME = r"(?:[ T]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?)?$"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
# Rows of one table may be spelled in several ways, but the day is first in all or in none.
_PLAIN = ["%Y %m %d", "%d %B %Y", "%B %d %Y", "%Y %B %d"]
_EITHER = {"day first": "%d %m %Y", "month first": "%m %d %Y"}
_BY_MONTH = ["%Y %m", "%m %Y", "%B %Y", "%Y %B"]


def read_dates(frame: Frame, roles: dict[str, str], places: pl.Series) -> tuple[np.ndarray, str]:
    """Periods, and their step."""
    if "date" in roles:
        return _written(frame, roles["date"], places)
    year = _whole(frame, roles["year"], *_YEARS, "year of four digits") - 1970
    if "yday" in roles:
        start, unit, header = year, "year", roles["yday"]
    elif "month" in roles:
        start, unit, header = (
            12 * year + _months(frame, roles["month"]) - 1,
            "month",
            roles.get("day", ""),
        )
    else:
        return year, "year"
    if not header:
        return start, "month"
    days = first_days(start, unit) + _whole(frame, header, 1, 366, f"day of the {unit}") - 1
    beyond = pl.Series(periods_of(days, unit) != start)
    frame.refuse(header, beyond, f"past the end of its {unit}", "Correct it.")
    return periods_of(days, "day"), "day"


def _whole(frame: Frame, header: str, low: int, high: int, what: str) -> np.ndarray:
    values = frame.numbers(header, whole=True, remedy="Correct it, or remove the row.")
    wrong = (~values.is_between(low, high) | (values != values.round())).fill_null(True)
    frame.refuse(header, wrong, f"not a {what}", "Correct it, or remove the row.")
    return values.to_numpy().astype(np.int64)


def _months(frame: Frame, header: str) -> np.ndarray:
    if frame.numeric_share(header) > 0.5:
        return _whole(frame, header, 1, 12, "month")
    names = frame.data[header].str.to_lowercase().str.head(3)
    months = names.replace_strict(_MONTHS, list(range(1, 13)), default=None)
    frame.refuse(header, months.is_null(), "not a month", "Give it as a number from 1 to 12.")
    return months.to_numpy().astype(np.int64)


def _written(frame: Frame, header: str, places: pl.Series) -> tuple[np.ndarray, str]:
    text = frame.data[header]
    values = text.unique().drop_nulls()
    words = values.str.replace(_TIME, "").str.replace_all(r"[-/., ]+", " ").str.strip_chars()
    words = words.str.replace(r"^(\d{4})(\d\d)(\d\d)?$", "$1 $2 $3").str.strip_chars()

    def parsed(formats: list[str], suffix: str = "") -> pl.Series:
        tries = [
            (words + suffix).str.to_date(form + " %d" * bool(suffix), strict=False)
            for form in formats
        ]
        # %Y takes a year of two digits too.
        return pl.select(
            pl.coalesce(pl.when(t.dt.year().is_between(*_YEARS)).then(t) for t in tries)
        ).to_series()

    one, other = (parsed([*_PLAIN, form]) for form in _EITHER.values())
    dates, step = min(one, other, key=pl.Series.null_count), "day"
    if (months := parsed(_BY_MONTH, " 1")).null_count() <= dates.null_count():
        dates, step = months, "month"
    remedy = "Write dates as 2019-04-30, or give the columns year, month and day."
    rows = text.replace_strict(values, dates, default=None, return_dtype=pl.Date)
    frame.refuse(header, rows.is_null(), "not a date with a year of four digits", remedy)
    if step == "day" and one.null_count() == other.null_count():
        unsure = text.is_in(values.filter(one != other).to_list())
        frame.refuse(header, unsure, "a date that could have its day or its month first", remedy)
    days = rows.to_numpy()
    monthly = pl.DataFrame({"place": places, "month": periods_of(days, "month")})
    # Monthly values are often dated the first, the middle or the last of their month.
    marked = [
        dates.dt.day() == 1,
        dates.dt.day().is_in([14, 15, 16]),
        dates == dates.dt.month_end(),
    ]
    if any(mask.all() for mask in marked) and dates.dt.month().n_unique() > 1:
        step = step if monthly.is_duplicated().any() else "month"
    return periods_of(days, step), step
