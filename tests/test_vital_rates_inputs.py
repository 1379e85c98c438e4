"""From captures to counts, the sample-size rules, and the weather's metrics and components."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import avicube
import plain_vital_rates as plain
from avicube.analyses.vital_rates.components import components
from avicube.analyses.vital_rates.derived import range_area
from avicube.analyses.vital_rates.inputs import prepare, shortfall
from avicube.analyses.vital_rates.metrics import DAILY, METRICS, MONTHLY, Metrics, read_metrics
from avicube.analyses.vital_rates.settings import VitalRatesSettings
from avicube.simulate.maps import MapsDesign, draw_network, draw_species
from avicube.sources.weather.access import Weather
from vital_rates_truth import metrics_of

LOOSE = VitalRatesSettings(min_years=2)
STATIONS = pl.DataFrame(
    {
        "station": ["AAAA", "BBBB", "CCCC"],
        "location": ["WOOD", "WOOD", "LAKE"],
        "population": ["1", "1", "2"],
        "longitude": [-80.0, -81.0, -90.0],
        "latitude": [40.0, 40.0, 35.0],
    }
)
YEARS = np.array([2003, 2004])


def test_a_resident_shows_itself_by_days_or_else_by_months():
    histories = {
        ((0, 0, 22), (0, 1, 1)): 1,  # 22 May to 1 June
        ((0, 0, 23), (0, 1, 1)): 0,
        ((0, 1, 1), (0, 1, 11)): 1,
        ((0, 0, None), (0, 1, None)): 1,
        ((0, 1, None), (0, 1, None)): 0,
        ((0, 0, 1), (1, 2, 1)): 0,
    }
    for own, sure in histories.items():
        birds = [(0, 1, list(own)), (0, 0, [(1, 0, 1)])]
        inputs = prepare(*plain.frames(np.ones((1, 2, 4)), birds), LOOSE)
        assert inputs.counts.new[1, :, 0].tolist() == [1 - sure, sure]
        assert any("no day" in line for line in inputs.warnings) == (own[0][2] is None)


def test_a_bird_belongs_where_it_is_caught_most():
    hours = np.ones((2, 3, 4))
    hours[1, 2] = 0
    birds = [(k, 1, [(t, 0, 1)]) for k in (0, 1) for t in (0, 1)] + [
        (1, 1, [(0, 0, 1), (0, 1, 1), (0, 2, 1)])
    ]
    stations, effort, captures = plain.frames(hours, birds)
    away = captures.tail(2).with_columns(station=pl.lit("P0"), year=pl.Series([2002, 2003]))
    inputs = prepare(stations, effort, pl.concat([captures, away]), LOOSE)
    assert inputs.counts.birds[1].tolist() == [1, 1, 0, 2, 2]
    assert inputs.warnings[0].startswith("1 capture of 9 fell")


@pytest.mark.parametrize(("drop", "kept"), [(True, [1, 2, 3, 4, 5]), (False, [1, 2, 3, 4, 5, 6])])
def test_fecundity_leaves_out_first_years_outliers_and_years_with_no_adult(drop, kept):
    young = [9, 0, 1, 2, 3, 6, 14, 2]  # of years 1 to 6, the hinges are 1 and 6
    birds = [(0, 0, [(t, 2, 1)]) for t, n in enumerate(young) for _ in range(n)]
    birds += [(0, 1, [(t, 0, 1)]) for t in range(7)]
    settings = VitalRatesSettings(drop_fecundity_outliers=drop)
    inputs = prepare(*plain.frames(np.ones((1, 8, 4)), birds), settings)
    assert np.flatnonzero(inputs.counts.breeding).tolist() == kept


def test_each_missed_rule_is_named_with_its_numbers():
    birds = [(0, 1, [(0, 0, 1), (1, 0, 1), (3, 0, 1)]), (0, 0, [(1, 2, 1), (2, 0, 1), (3, 0, 1)])]
    rows = plain.frames(np.ones((1, 4, 4)), birds)
    assert prepare(*rows, VitalRatesSettings()).endswith(
        "in 5 years, and the most that one has is 4"
    )
    assert prepare(*rows[:2], rows[2].clear(), LOOSE).endswith("has is 0")
    numbers = {"adults": (75, 1), "adult_recaptures": (15, 2), "juvenile_returns": (15, 1)}
    inputs = prepare(*rows, LOOSE.model_copy(update={"drop_fecundity_outliers": False}))
    numbers["fecundity_cells"] = (5, 1)
    *missed, last = shortfall(inputs, LOOSE).split("; ")
    assert last.startswith("capture of juveniles: 1 caught in two months")
    for text, (name, (needed, found)) in zip(missed, numbers.items(), strict=True):
        assert text.startswith(f"vital_rates.min_{name}: {needed} ")
        assert text.endswith(f"and {found} found")
    met = {f"min_{name}": found for name, (_, found) in numbers.items()}
    assert shortfall(inputs, LOOSE.model_copy(update=met)) == last
    inputs = replace(inputs, cells=inputs.cells._replace(weather=np.zeros((3, 4))))
    assert "1 found (enough with vital_rates.weather=false)" in shortfall(
        inputs, LOOSE.model_copy(update=met)
    )
    assert "weather=false" not in shortfall(inputs, LOOSE)


def weather_from(table, folder, stations=STATIONS):
    table.to_csv(folder / "weather.csv", index=False)
    avicube.ingest_weather(folder / "weather.csv", folder / "store")
    return read_metrics(Weather.of(folder / "store"), stations, YEARS, 1.0)


@pytest.fixture(scope="module")
def days():
    rng, dates = np.random.default_rng(0), pd.date_range("2003-01-01", "2004-12-31")
    table = pd.MultiIndex.from_product(
        [STATIONS["station"], dates], names=["site", "date"]
    ).to_frame(index=False)
    n, season = len(table), -10 * np.cos(table["date"].dt.day_of_year / 58)
    table["tmin"] = (season + rng.normal(5, 3, n)).round(1)
    table["tmax"] = table["tmin"] + rng.uniform(4, 14, n).round(1)
    return table.assign(prcp=(rng.exponential(6, n) * (rng.random(n) < 0.4)).round(1))


def plain_metrics(year):
    year = year.assign(mean=(year["tmax"] + year["tmin"]) / 2, range=year["tmax"] - year["tmin"])
    months = year.groupby(year["date"].dt.month)
    warmth, rain = months["mean"].mean().to_numpy(), months["prcp"].sum().to_numpy()
    quarters = [[m, (m + 1) % 12, (m + 2) % 12] for m in range(12)]
    return {
        "AMT": warmth.mean(),
        "MDR": months["range"].mean().mean(),
        "MTWETQ": warmth[max(quarters, key=lambda q: rain[q].sum())].mean(),
        "AP": rain.sum(),
        "PWARMQ": rain[max(quarters, key=lambda q: warmth[q].sum())].sum(),
        "May_PrcpTotal": rain[4],
        "cdd": max(len(list(run)) for dry, run in itertools.groupby(year["prcp"] < 1) if dry),
        "rx5day_March": months.get_group(3)["prcp"].rolling(5).sum().max(),
        "March_Tsd": months.get_group(3)["mean"].std(),
        "April_CtDryDays": (months.get_group(4)["prcp"] < 1).sum(),
    }


@pytest.mark.parametrize("step", ["day", "month"])
def test_the_metrics_from_a_series(days, step, tmp_path):
    keys = [
        days["site"],
        days["date"].dt.year.rename("year"),
        days["date"].dt.month.rename("month"),
    ]
    months = days.groupby(keys).agg({"tmin": "mean", "tmax": "mean", "prcp": "sum"}).reset_index()
    found = weather_from(days if step == "day" else months, tmp_path).values
    each = pd.DataFrame({key: plain_metrics(own) for key, own in days.groupby(keys[:2])})
    expected = np.stack([(each["AAAA"] + each["BBBB"]) / 2, each["CCCC"]], axis=1)
    known = len(METRICS if step == "day" else MONTHLY)
    np.testing.assert_allclose(
        found.sel(metric=list(each.index))[:known], expected[:known], rtol=1e-4
    )
    assert found[known:].isnull().all()


@pytest.mark.parametrize("key", ["station", "location", "population"])
def test_a_table_of_metrics_by_any_key(key, tmp_path):
    rows = [
        {"site": row[key], "year": year}
        | {m: i + int(row["population"]) + year % 2 for i, m in enumerate(METRICS)}
        for row in STATIONS.unique(key).to_dicts()
        for year in YEARS
    ]
    found = weather_from(pd.DataFrame(rows), tmp_path)
    expected = np.arange(10)[:, None, None] + np.array([[2, 1], [3, 2]])
    np.testing.assert_allclose(found.values, expected)
    assert any("by its number" in note for note in found.notes) == (key == "population")
    assert not any("as well" in note for note in found.notes)


def test_a_table_that_fits_stations_and_populations_alike_is_doubted(tmp_path):
    stations = STATIONS.with_columns(station=pl.Series(["0002", "0003", "0001"]))
    rows = [{"pop": k, "year": y} | dict.fromkeys(METRICS, k) for k in (1, 2, 3) for y in YEARS]
    (note,) = weather_from(pd.DataFrame(rows), tmp_path, stations).notes
    assert "taken for stations, but they fit the populations as well" in note


@pytest.fixture(scope="module")
def simulated():
    network = draw_network(MapsDesign(species=1, locations=5, adults=20.0, turnover=0))
    inputs = prepare(network.stations, network.effort, draw_species(network, 0).captures, LOOSE)
    return inputs, metrics_of(network).values


def test_the_fewest_components_that_explain_enough(simulated):
    inputs, values = simulated
    variances = np.linalg.eigvalsh(np.corrcoef(values.values.reshape(10, -1)))[::-1]
    for share in (0.5, 0.8, 0.99):
        found = components(Metrics(values, []), inputs, share)
        n = len(found.scores)
        assert variances[: n - 1].sum() <= 10 * share < variances[:n].sum()
        np.testing.assert_allclose(np.cov(found.scores), np.diag(variances[:n]), atol=1e-9)
        assert not found.warnings


def test_gaps_in_the_weather_are_filled_and_named(simulated):
    inputs, values = simulated
    values = values.where((values["year"] < 2018) & (values["population"] != "L002"))
    found = components(Metrics(values.where(~values["metric"].isin(DAILY)), []), inputs, 0.8)
    scores = found.scores.reshape(-1, 5, 15)
    assert found.bare.tolist() == [False, True, False, False, False] and not scores[:, 1].any()
    np.testing.assert_allclose(scores[..., -1], scores[..., :13].mean(axis=2), atol=1e-12)
    metrics, populations, years = found.warnings
    assert "6 of the 10 metrics" in metrics and "need daily weather" in metrics
    assert "1 of 5 populations have no weather (L002)" in populations
    assert "8 of 75 population-years, in 2018, 2019" in years

    thin = components(Metrics(values.where(values["year"] < 2010), []), inputs, 0.8)
    assert len(thin.scores) == 0 and "the best covers 27%" in thin.warnings[0]


def test_too_few_years_for_components_is_not_blamed_on_gaps(simulated):
    birds = [(0, 1, [(t, 0, 1)]) for t in range(8)]
    inputs = prepare(*plain.frames(np.ones((1, 8, 4)), birds, first_year=2006), LOOSE)
    values = simulated[1][:, :1].assign_coords(population=["P0"])
    found = components(Metrics(values, []), inputs, 0.8)
    assert len(found.scores) == 0 and found.warnings[0].endswith("all, and there are 8.")


def test_a_range_needs_an_area_and_may_cross_the_antimeridian():
    def area(lon, lat):
        return range_area(
            pl.DataFrame(
                {"longitude": lon, "latitude": lat}, dict.fromkeys(("longitude", "latitude"), float)
            )
        )

    square = [0, 0, 1, 1]
    assert area([10, 11, 10, 11], square) == pytest.approx(111.32 * 110.57, rel=1e-3)
    assert area([179.5, -179.5, 179.5, -179.5], square) == pytest.approx(111.32 * 110.57, rel=1e-3)
    assert np.isnan([area([1, 2, None], [1, 5, None]), area([None], [None])]).all()


def test_the_papers_ranges(real_data):
    folder = real_data / "maps" / "sen2022"
    points = pl.read_csv(
        folder / "species_station_coords.csv", schema_overrides={"station": str}, null_values="NA"
    )
    points = points.filter(pl.col("lat") < 99).rename({"lat": "latitude", "long": "longitude"})
    for species, area in pl.read_csv(folder / "species_table.csv")["species", "mcp_km2"].rows():
        assert range_area(points.filter(spec=species)) == pytest.approx(area, rel=1e-6)
