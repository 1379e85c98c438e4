"""The columns of a release's routes, weather and count files, padded as the USGS pads them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube.simulate.bbs.states import BCRS, STATES
from avicube.simulate.bbs.survey import Survey, open_years
from avicube.simulate.places import pick

STANDARD, REPEAT = 101, 102  # RPID
UNRECORDED = 0.005  # share of runs with no temperature
_NAMES = ["ALDER CREEK", "ST ELM", "RIVIÈRE NOIRE", "HEMLOCK", "CAÑADA", "O'FOXGLOVE"]


@dataclass(frozen=True)
class FiledRuns:
    """The runs in the files, rejected ones too, by route, year and RPID."""

    route: np.ndarray
    step: np.ndarray  # position in the calendar
    like: np.ndarray  # the accepted run that this is, or whose observer and weather it borrows
    accepted: np.ndarray
    keys: pl.DataFrame  # the six columns that start the weather and count files


def file_runs(survey: Survey) -> FiledRuns:
    """Half of the rejected runs fill missed years, where there are any; the rest are repeats."""
    design, runs = survey.design, survey.runs
    rng, n = design.rng("rejected"), len(runs.route)
    rejected = round(n * design.rejected / (1 - design.rejected))
    missed = open_years(design, survey.routes) & np.isnan(survey.as_matrix(runs.year))
    gaps = rng.permutation(np.argwhere(missed))[: rejected // 2]
    repeats = rng.permutation(n)[: rejected - len(gaps)]

    step = runs.year - design.years[0]
    route = np.concatenate([runs.route, gaps[:, 0], runs.route[repeats]])
    step = np.concatenate([step, gaps[:, 1], step[repeats]])
    like = np.concatenate([np.arange(n), np.searchsorted(runs.route, gaps[:, 0]) % n, repeats])
    rpid = np.repeat([STANDARD, REPEAT], [n + len(gaps), len(repeats)])
    order = np.lexsort((rpid, step, route))
    route, step = route[order], step[order]
    keys = pl.DataFrame(
        {
            "RouteDataID": 6_000_000 + rng.permutation(len(order)),
            **_route_keys(survey)[route].to_dict(),
            "RPID": rpid[order],
            "Year": design.calendar[step],
        }
    )
    return FiledRuns(route, step, like[order], order < n, keys)


def routes_table(survey: Survey) -> pl.DataFrame:
    routes, bcr = survey.routes, survey.strata.bcr[survey.routes.stratum]
    return _route_keys(survey).with_columns(
        RouteName=pick(_NAMES, routes.number) + " " + _padded(routes.number, 0),
        Active=_padded(routes.last == len(survey.design.calendar) - 1, 4),
        Latitude=pl.Series([f"{lat:<12.7f}" for lat in routes.lat]),
        Longitude=pl.Series([f"{lon:<12.7f}" for lon in routes.lon]),
        Stratum=_padded(np.array(BCRS)[bcr - 1, 2], 4),
        BCR=_padded(bcr, 4),
        RouteTypeID=1,
        RouteTypeDetailID=1,
    )


def weather_table(survey: Survey, filed: FiledRuns, taxa: np.ndarray) -> pl.DataFrame:
    """`taxa` is each run's number of count rows."""
    runs, like, n = survey.runs, filed.like, len(filed.like)
    rng = survey.design.rng("field sheets")
    # A standard run is rejected for its wind; a repeat only for being one.
    fair = filed.accepted | (filed.keys["RPID"] == REPEAT).to_numpy()
    wind = np.where(fair, runs.wind[like], 6)
    start = np.rint(60 * runs.time[like]).astype(int)
    end = start + rng.integers(210, 330, n)
    blank = pl.Series(rng.random(n) < UNRECORDED)
    return filed.keys.with_columns(
        Month=_padded(np.full(n, 6), 2),
        Day=_padded(rng.integers(1, 31, n), 2),
        ObsN=pl.Series(1_000_000 + runs.observer[like]),
        TotalSpp=_padded(taxa, 4),
        StartTemp=_padded(runs.readings[like, 0], 4).set(blank, "NULL"),
        EndTemp=_padded(runs.readings[like, 1], 4).set(blank, "NULL"),
        TempScale=pick(["C", "F"], runs.fahrenheit[like].astype(int)).set(blank, "NULL"),
        StartWind=pl.Series(wind),
        EndWind=pl.Series(np.minimum(wind + rng.integers(2, size=n), np.where(fair, 4, 7))),
        StartSky=pl.Series(runs.sky[like]),
        EndSky=pl.Series(rng.integers(3, size=n)),
        StartTime=_padded(start // 60 * 100 + start % 60, 4),
        EndTime=_padded(end // 60 * 100 + end % 60, 4),
        Assistant=pick(["0", "0", "0", "1", "NULL"], runs.observer[like]),
        QualityCurrentID=pl.Series(fair.astype(int)),
        RunType=pl.Series(filed.accepted.astype(int)),
    )


def counts_table(filed: FiledRuns, rows: np.ndarray, rng: np.random.Generator) -> pl.DataFrame:
    """The 10-stop table of `rows`, whose columns are the run, the AOU code and the birds."""
    run, code, birds = rows[np.lexsort((rows[:, 1], rows[:, 0]))].T
    blocks = rng.multinomial(birds, [0.2] * 5)
    # As many of a block's ten stops as its birds would reach on average.
    stops = np.rint(10 * (1 - 0.9**blocks)).sum(axis=1)
    return filed.keys[run].with_columns(
        AOU=_zero_filled(code, 5),
        **{f"Count{block + 1}0": _padded(blocks[:, block], 4) for block in range(5)},
        StopTotal=_padded(stops, 2),
        SpeciesTotal=_padded(birds, 4),
    )


def as_csv(table: pl.DataFrame, header: bool = True) -> bytes:
    return table.write_csv(include_header=header, line_terminator="\r\n").encode("cp1252")


def _route_keys(survey: Survey) -> pl.DataFrame:
    country, state = np.array([(s.country, s.number) for s in STATES])[survey.routes.state].T
    return pl.DataFrame(
        {
            "CountryNum": country,
            "StateNum": _zero_filled(state, 2),
            "Route": _zero_filled(survey.routes.number, 3),
        }
    )


def _padded(numbers: np.ndarray, width: int) -> pl.Series:
    return pl.Series(numbers.astype(np.int64)).cast(pl.String).str.pad_end(width)


def _zero_filled(numbers: np.ndarray, width: int) -> pl.Series:
    return _padded(numbers, 0).str.zfill(width)
