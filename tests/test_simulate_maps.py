"""The simulated captures have the planted rates, by estimators that share no code with them."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal
from scipy.special import expit, logit
from scipy.stats import linregress

import avicube
from avicube.errors import InputError
from avicube.simulate.maps import MapsDesign, draw_network, draw_species, file_names, write_maps
from avicube.sources.maps.tables import MapsPath
from avicube.store.manifest import open_store

EFFECTS = ["density", "weather", "sd"]
STEADY = MapsDesign(
    species=1,
    locations=20,
    years=(2001, 2012),
    adults=600,
    turnover=0,
    missed=0,
    adult_capture=0.3,
    juvenile_capture=0.2,
    adult_residency=1,
    juvenile_residency=1,
    effort_effect=0,
    **{f"{rate}_{effect}": 0 for rate in ("survival", "fecundity") for effect in EFFECTS},
)
ADULT_P, JUVENILE_P = 1 - 0.7**4, 1 - 0.8**4


def draw(effects=None, **changes):
    network = draw_network(replace(STEADY, **changes))
    return network, draw_species(network, 0, **effects or {})


def bird_years(network, species):
    """A row for each bird and year, with whether it was caught in the next."""
    band, year = pl.col("band"), pl.col("year")
    return (
        species.captures.cast({"band": pl.Int64})
        .join(network.stations.select("station", "location"), "station")
        .group_by("band", "location", "year", "stage")
        .len()
        .sort("band", "year")
        .with_columns(
            new=band.is_first_distinct(),
            back=band.shift(-1).eq_missing(band) & (year.shift(-1) == year + 1),
        )
    )


def assert_share(outcomes, expected):
    error = np.sqrt(expected * (1 - expected) / len(outcomes))
    assert error < 0.02
    assert outcomes.mean() == pytest.approx(expected, abs=4 * error)


def yearly(network, species, by=("year",)):
    """Logit adult survival and log fecundity, given the planted capture rates."""
    adult = pl.col("stage") == "A"
    rates = (
        bird_years(network, species)
        .group_by(by)
        .agg(
            survival=pl.col("back").filter(adult).mean() / ADULT_P,
            fecundity=((~adult).sum() / JUVENILE_P) / (adult.sum() / ADULT_P),
        )
        .sort(by)
        .filter(pl.col("year") < 2012)
    )
    return logit(rates["survival"].to_numpy()), np.log(rates["fecundity"].to_numpy())


def assert_slope(x, y, expected, precision):
    line = linregress(np.ravel(x), y)
    assert line.stderr < precision
    assert line.slope == pytest.approx(expected, abs=4 * line.stderr)


def test_steady_rates():
    network, species = draw(adult_survival=0.6, fecundity=1.25)
    rows = bird_years(network, species)
    early = rows.filter(pl.col("year") < 2012)
    assert_share(early.filter(stage="A")["back"], 0.6 * ADULT_P)
    assert_share(early.filter(stage="J")["back"], 0.32 * ADULT_P)
    assert_share(rows.filter(stage="A")["len"] == 1, 4 * 0.3 * 0.7**3 / ADULT_P)
    assert_share(rows["stage"] == "J", 1.25 * JUVENILE_P / (1.25 * JUVENILE_P + ADULT_P))
    assert species.rates["juvenile_survival"] == pytest.approx(0.32)
    assert rows.filter(~pl.col("new"))["stage"].unique().to_list() == ["A"]


def test_transients_never_return_and_leave_the_numbers_alone():
    network, species = draw(adult_residency=0.5, juvenile_residency=0.4)
    rows = bird_years(network, species).filter(pl.col("year") < 2012)
    adults, returning = rows.filter(stage="A"), 0.55 * ADULT_P
    assert_share(adults.filter(new=False)["back"], returning)
    assert_share(adults.filter(pl.col("len") > 1)["back"], returning)
    assert_share(rows.filter(stage="J")["back"], 0.4 * 0.45 * ADULT_P)
    residency = species.rates["banded_adult_residency"]
    assert residency < 0.8
    assert_share(adults.filter("new")["back"], residency * returning)
    totals = species.by_location["adults"].sum(axis=0)
    assert totals[-1] / totals[0] == pytest.approx(1, abs=0.12)  # 4 sd of the random walk


def test_capture_follows_effort_and_needs_some():
    network, species = draw(effort_effect=1.0, missed=0.5, stations=1)
    assert species.captures.join(network.effort, ["station", "year", "month"], "anti").is_empty()
    caught = (
        network.effort.join(
            species.captures.filter(stage="A").group_by("station", "year", "month").len(),
            ["station", "year", "month"],
        )
    ).sort("station", "year", "month")
    hours = np.pad(network.effort["net_hours"].to_numpy(), (0, 20 * 12 * 4 - len(network.effort)))
    effort = (caught["net_hours"].to_numpy() - hours.mean()) / (2 * hours.std())
    at = caught["station"].cast(int).to_numpy() - 1, caught["year"].to_numpy() - 2001
    share = caught["len"].to_numpy() / species.by_location["adults"][at]
    assert_slope(expit(logit(0.3) + effort), share, 1, 0.01)


def test_trends_and_given_year_effects():
    swings = 0.3 * np.array([1, -1] * 6)
    network, species = draw({"fecundity_effects": swings}, survival_trend=-0.05)
    survival, fecundity = yearly(network, species)
    assert_slope(np.arange(11), survival, -0.05, 0.006)
    assert_slope(swings[:-1], fecundity, 1, 0.04)
    network, species = draw({"survival_effects": swings}, fecundity_trend=0.03)
    survival, fecundity = yearly(network, species)
    assert_slope(swings[:-1], survival, 1, 0.08)
    assert_slope(np.arange(11), fecundity, 0.03, 0.004)


def test_weather_acts_in_its_own_year():
    network, species = draw(survival_weather=0.2, fecundity_weather=-0.15)
    survival, fecundity = yearly(network, species, ("location", "year"))
    weather = network.weather.with_columns(
        (pl.col(n) - pl.mean(n)) / pl.std(n) for n in ("AMT", "May_PrcpTotal")
    ).filter(pl.col("year") < 2012)
    assert_slope(weather["AMT"], survival, 0.2, 0.015)
    assert_slope(weather["May_PrcpTotal"], fecundity, -0.15, 0.01)


def test_density_acts_on_this_years_survival_and_next_years_young():
    swings = np.array([0.6, 0.6, -0.6, -0.6] * 3)
    network, species = draw({"fecundity_effects": swings}, survival_density=-0.8)
    survival, _ = yearly(network, species, ("location", "year"))
    density = species.by_location["density"]
    assert_slope(density[:, :-1], survival, -0.8, 0.05)
    birds = species.by_location["adults"] + species.by_location["juveniles"]
    assert np.ptp(birds / (1 + density), axis=1) == pytest.approx(0, abs=1e-6)

    network, species = draw({"survival_effects": swings}, fecundity_density=-0.5)
    fecundity = yearly(network, species, ("location", "year"))[1].reshape(20, 11)
    assert_slope(species.by_location["density"][:, :-2], fecundity[:, 1:].ravel(), -0.5, 0.05)


@pytest.mark.filterwarnings("error::avicube.errors.AvicubeWarning")
def test_the_ingest_undoes_every_flaw_of_the_files(tmp_path):
    design = MapsDesign(species=2, locations=4, years=(2010, 2016), nuisance=0.05)
    truth = write_maps(tmp_path / "raw", design)
    written = [p.relative_to(tmp_path / "raw").as_posix() for p in tmp_path.rglob("*.csv")]
    assert sorted(written) == sorted(file_names(design))
    summary = avicube.ingest_maps(tmp_path / "raw" / "maps", tmp_path / "store")
    assert len(summary.files[0].dropped) == 4
    for case in ("joined to the bird's first", "made adult", "unknown age"):
        assert case in str(summary)
    avicube.ingest_species(tmp_path / "raw" / "maps_codes.csv", tmp_path / "store")

    store, network = open_store(tmp_path / "store"), draw_network(design)
    maps = MapsPath.of(store).load()
    assert_frame_equal(maps.stations, network.stations)
    assert_frame_equal(maps.effort, network.effort)
    assert list(store.labels("maps")) == ["Simulavis alpha", "Simulavis beta"]
    for number, name in enumerate(truth["species"].values):
        captures = maps.captures_of(store.labels("maps")[name])
        assert_frame_equal(captures, draw_species(network, number).captures)

    truth.to_netcdf(tmp_path / "truth.nc", engine="h5netcdf")
    xr.testing.assert_identical(truth, write_maps(tmp_path / "again", design))
    for name in file_names(design):
        assert (tmp_path / "raw" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()


def test_species_differ_as_told():
    design = MapsDesign(species=40, fecundity=0.5, adults=tuple(range(1, 41)))
    rates = pl.DataFrame([design.rates(number) for number in range(40)])
    assert rates["adults"].to_list() == list(range(1, 41))
    assert rates["adult_survival"][0] == 0.55
    assert rates["adult_survival"].n_unique() == 40
    growth = rates["adult_survival"] + rates["juvenile_survival"] * rates["fecundity"]
    assert growth.to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fecundity": 0.3}, "Raise fecundity"),
        ({"adults": (1, 2)}, "2 values for 1 species"),
        ({"adult_capture": 1.5}, "adult_capture must be"),
        ({"adults": 100_000, "fecundity": 10}, "Lower adults"),
        ({"effects": {"survival_effects": [0, 1]}}, "each of the 12 years"),
    ],
)
def test_impossible_designs(changes, message):
    with pytest.raises(InputError, match=message):
        draw(**changes)
