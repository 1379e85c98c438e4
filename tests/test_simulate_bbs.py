"""The simulated survey has the properties that it claims, in memory and as files."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import avicube
from avicube.errors import InputError
from avicube.simulate import write_simulation
from avicube.simulate.bbs import (
    CONTINENTAL,
    BbsDesign,
    counts,
    draw_species,
    draw_survey,
    release,
    write_bbs,
)
from avicube.simulate.bbs.states import STATES

EFFECTS = ["time_effect", "temperature_effect", "wind_effect", "sky_effect"]
SPREADS = ["route_sd", "trend_sd", "stratum_trend_sd", "route_trend_sd", "year_sd", "observer_sd"]
OTHERS = ["density_sd", "turnover", "missed", "rarity", "range_km", "trend_mean", "overdispersion"]
PLAIN = BbsDesign(**dict.fromkeys(EFFECTS + SPREADS + OTHERS, 0))
SMALL = BbsDesign(species=7, routes=50, years=(2008, 2022), states=9)
EBIRD = {"species": 3, "checklists": 50, "years": (2018, 2019), "cells": 1}


def draw(design=PLAIN, index=0, **changes):
    survey = draw_survey(replace(design, **changes))
    return survey, draw_species(survey, index)


def assert_mean(values, expected):
    """Of independent values."""
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values, axis=None)


def assert_sd(values, expected):
    assert_mean((values - np.mean(values)) ** 2 * len(values) / (len(values) - 1), expected**2)


def assert_coefficients(columns, y, expected):
    x = np.column_stack([np.ones(len(y)), *columns])
    found = np.linalg.lstsq(x, y)[0]
    error = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * np.var(y - x @ found))
    assert (error[1:] < np.abs(expected) / 10).all(), "too noisy to show anything"
    assert (abs(found[1:] - expected) < 4 * error[1:]).all()


def test_with_everything_off_counts_are_poisson_on_every_route_and_year():
    survey, species = draw(index=5)
    assert (species.expected == 20).all()
    assert np.isfinite(survey.as_matrix(species.count)).all()
    assert np.ptp(survey.routes.weight) == 0
    assert_mean(species.count, 20)
    assert_sd(species.count, 20**0.5)


def test_overdispersion():
    count = draw(overdispersion=0.4)[1].count
    assert_mean(count, 20)
    assert_sd(count, (20 + 0.4 * 20**2) ** 0.5)


def test_a_steady_trend_is_the_trend_of_every_region():
    _, species = draw(trend_mean=-3, route_sd=1, density_sd=1)
    np.testing.assert_allclose([species.trend, species.endpoint_trend], -3)


def test_spreads():
    survey = draw_survey(replace(PLAIN, routes=1, states=1, trend_mean=2, trend_sd=3))
    growth = np.log1p([draw_species(survey, index).trend[0] / 100 for index in range(400)])
    assert_mean(growth, np.log(1.02))
    assert_sd(growth, 0.03)

    wide = replace(PLAIN, routes=1300, states=62, years=(2000, 2001))
    survey, species = draw(wide, stratum_trend_sd=2)
    slopes = pd.Series(np.diff(np.log(species.expected))[:, 0]).groupby(survey.routes.stratum)
    assert slopes.std().max() < 1e-12
    assert_sd(slopes.mean(), 0.02)
    assert_sd(np.diff(np.log(draw(wide, route_trend_sd=4)[1].expected))[:, 0], 0.04)
    assert_sd(np.log(draw(wide, route_sd=0.5)[1].expected[:, 0]), 0.5)
    strata = draw(wide, density_sd=0.9)[0].strata
    assert_sd(np.log(strata.area / strata.routes), 0.9)
    assert_sd(np.log(draw(years=(1820, 2019), year_sd=0.2)[1].index[0]), 0.2)


def test_the_truth_by_its_definition():
    survey, species = draw(BbsDesign(states=20, routes=300, rarity=1), index=3)
    strata, year = survey.strata.name[survey.routes.stratum], survey.design.calendar
    means = pd.DataFrame(species.expected).groupby(strata).mean()
    area = pd.Series(survey.strata.area, survey.strata.name)
    for row, region in enumerate(survey.regions):
        inside = [s for s in means.index if region in ("all", s[:5], s)]
        index = np.average(means.loc[inside], axis=0, weights=area[inside])
        np.testing.assert_allclose(species.index[row], index)
        slope = np.polyfit(year, np.log(index), 1)[0] if index.any() else np.nan
        ratio = (index[-1] / index[0]) ** (1 / 29) if index.any() else np.nan
        assert species.trend[row] == pytest.approx(100 * (np.exp(slope) - 1), nan_ok=True)
        assert species.endpoint_trend[row] == pytest.approx(100 * (ratio - 1), nan_ok=True)
    assert np.isnan(species.trend).any()


@pytest.mark.parametrize("process", ["loglinear", "dail_madsen"])
def test_weighted_counts_are_unbiased_for_the_truth(process):
    ratios = []
    for seed in range(100):
        survey, species = draw(BbsDesign(process=process, turnover=0, missed=0), seed=seed)
        means = np.average(survey.as_matrix(species.count), axis=0, weights=survey.routes.weight)
        ratios.append(means[:10].mean() / species.index[0, :10].mean())
    assert stats.sem(ratios) < 0.005, "too noisy to show anything"
    assert_mean(ratios, 1)


def test_turnover_and_missed_runs():
    survey, _ = draw(routes=2000, years=(2000, 2029), turnover=0.1, missed=0.3)
    routes, step = survey.routes, np.arange(30)
    is_open = (routes.first[:, None] <= step) & (step <= routes.last[:, None])
    assert np.ptp(pd.DataFrame(is_open).groupby(routes.stratum).sum().values, axis=1).max() == 0
    assert_mean((routes.last[:, None] == step)[:, :-1][is_open[:, :-1]], 0.1)
    run = np.isfinite(survey.as_matrix(survey.runs.year))
    assert not run[~is_open].any()
    assert set(survey.runs.year) == set(range(2000, 2030)) - {2020}
    assert_mean(run[is_open & (step != 20)], 0.7)


def test_observers_differ_and_drift_without_changing_the_truth():
    survey, species = draw(routes=400, abundance=1000, observer_sd=0.3, observer_turnover=0.2)
    assert_mean(np.diff(survey.as_matrix(survey.runs.observer)) != 0, 0.2)
    by_observer = pd.Series(np.log(species.count)).groupby(survey.runs.observer)
    assert by_observer.std().mean() < 0.04, "more than Poisson noise"
    assert_sd(by_observer.mean(), 0.3)

    survey, species = draw(abundance=1000, observer_drift=2)
    since = pd.Series(survey.runs.year).groupby(survey.runs.observer).transform("min")
    assert_coefficients([since], np.log(species.count), [np.log(1.02)])
    np.testing.assert_allclose(species.trend, 0, atol=1e-12)


def conditions(survey, parameters):
    runs = survey.runs
    total = sum(parameters[x] * stats.zscore(getattr(runs, x)) for x in ("time", "temperature"))
    for x in ("wind", "sky"):
        total += [parameters[f"{x}[{code}]"] if code else 0 for code in getattr(runs, x)]
    return total


def test_detection_effects():
    effects = [-0.1, 0.05, -0.15, -0.07]
    survey, species = draw(abundance=1000, **dict(zip(EFFECTS, effects, strict=True)))
    runs = survey.runs
    sky = [[0, 1, 2, 4, 5, 7, 8].index(code) for code in runs.sky]
    columns = [stats.zscore(runs.time), stats.zscore(runs.temperature), runs.wind, sky]
    assert_coefficients(columns, np.log(species.count), effects)
    assert_coefficients([conditions(survey, species.parameters)], np.log(species.count), [1])


@pytest.mark.parametrize("trends", [(0, 0), (-0.05, 0), (0, -0.05)])
def test_dail_madsen_follows_its_parameters(trends):
    design = BbsDesign(routes=1000, process="dail_madsen", time_effect=-0.5, wind_effect=-0.3)
    survey, species = draw(design, 2, recruitment_trend=trends[0], survival_trend=trends[1])
    true, step = species.parameters, np.arange(29) - 14
    alive, survivors, recruits = (species.latent[x] for x in ("abundance", "survivors", "recruits"))
    assert (true["recruitment_trend"], true["survival_trend"]) == trends
    assert (alive == survivors + recruits)[:, 1:].all()
    initial, gamma = (
        np.exp(true["log_initial"]),
        np.exp(true["log_recruitment"] + trends[0] * step),
    )
    phi = expit(true["logit_survival"] + trends[1] * step)
    p = expit(true["logit_detection"] + conditions(survey, true))
    before, present = alive[:, :-1], survey.on_runs(alive)
    for found, mean, variance in [
        (alive[:, 0], initial, initial),
        (recruits[:, 1:], gamma, gamma),
        (survivors[:, 1:], before * phi, before * phi * (1 - phi)),
        (species.count, present * p, present * p * (1 - p)),
    ]:
        assert_mean(found - mean, 0)
        assert_mean((found - mean) ** 2 - variance, 0)


def test_a_species_depends_on_the_seed_alone():
    count = draw(SMALL, 3)[1].count
    assert (draw(SMALL, 3, species=400, rejected=0.4, layout="2018")[1].count == count).all()
    assert (draw(SMALL, 4)[1].count != count).any()
    assert (draw(seed=2)[1].count != draw()[1].count).any()


def test_the_continental_design():
    survey = draw_survey(CONTINENTAL)
    assert len(survey.strata.name) == pytest.approx(200, rel=0.1)
    assert len(survey.runs.year) / (1 - CONTINENTAL.rejected) == pytest.approx(130_000, rel=0.05)
    some = [draw_species(survey, index) for index in range(34)]
    routes = [len(set(survey.runs.route[species.count > 0])) for species in some]
    assert min(routes) < 50 < 2000 < max(routes)
    # Neighbours agree, as they would not if routes were occupied at random.
    survey, species = draw(CONTINENTAL, route_sd=0, stratum_trend_sd=0, route_trend_sd=0)
    level = pd.Series(species.expected[:, 0])
    assert level.groupby(survey.routes.stratum).transform("mean").corr(level) > 0.9


def test_states_and_strata_are_the_real_ones(real_data):
    real = pd.read_csv(real_data / "bbs/release2022/routes.csv", encoding="cp1252")
    centres = real.groupby(["CountryNum", "StateNum"])[["Longitude", "Latitude"]].mean()
    survey = draw_survey(CONTINENTAL)
    places = pd.DataFrame({"lon": survey.routes.lon, "lat": survey.routes.lat})
    for index, mean in places.groupby(survey.routes.state).median().iterrows():
        offset = mean.values - centres.loc[STATES[index].country, STATES[index].number].values
        assert np.hypot(offset[0] * np.cos(np.radians(mean.lat)), offset[1]) < 3
    named = pd.read_csv(real_data / "bbs/geo/bbs_usgs_areas.csv").strata_name
    assert set(survey.strata.name) <= set(named)


def unpacked(name, data):
    if not name.endswith(".zip"):
        return {name: data}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [unpacked(f"{name}/{inner}", archive.read(inner)) for inner in archive.namelist()]
    return {name: data for member in members for name, data in member.items()}


def contents(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


class Release:
    """Read with no code of the package."""

    def __init__(self, folder, design):
        self.folder, self.truth, self.files = folder, write_bbs(folder, design), {}
        for name, data in contents(folder / "bbs").items():
            self.files |= unpacked(name, data)
        self.counts, self.routes, self.weather, self.migrants = map(
            self.table, ["states", "routes", "weather", "migrant"]
        )

    def table(self, start):
        found = [data for name, data in self.files.items() if name.lower().startswith(start)]
        tables = [pd.read_csv(io.BytesIO(data), encoding="cp1252") for data in found]
        return pd.concat(tables, ignore_index=True)

    def taxa(self):
        lines = self.files["SpeciesList.txt"].decode("cp1252").splitlines()
        at = next(n for n, line in enumerate(lines) if line.startswith("---"))
        text = io.StringIO("\n".join([lines[at - 1], *lines[at + 1 :]]))
        return pd.read_fwf(text, widths=[len(run) + 1 for run in lines[at].split()])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return Release(tmp_path_factory.mktemp("bbs"), SMALL)


def drawn(design):
    """The accepted runs and their counts, by site and year."""
    survey = draw_survey(design)
    runs = survey.runs
    index = pd.MultiIndex.from_arrays([np.array(survey.sites)[runs.route], runs.year])
    species = [draw_species(survey, index) for index in range(design.species)]
    columns = {x: getattr(runs, x) for x in ("observer", "time", "temperature", "wind", "sky")}
    return pd.DataFrame(columns, index), pd.DataFrame({s.name: s.count for s in species}, index)


def test_the_files_hold_the_drawn_birds_amid_their_clutter(small):
    runs, birds = drawn(SMALL)
    weather, taxa = small.weather, small.taxa().set_index("AOU")
    weather = weather.assign(site=weather.StateNum.astype(str) + "-" + weather.Route.astype(str))
    accepted = weather[weather.RunType == 1].set_index(["site", "Year"])
    assert list(accepted.index) == list(runs.index)
    assert (
        accepted.StartTime // 100 * 60 + accepted.StartTime % 100 == np.rint(60 * runs.time)
    ).all()

    taxa = taxa[~taxa.Species.str.contains(r"/| x |sp\.")]
    names = taxa.Genus + " " + taxa.Species.str.split().str[0]
    rows = small.counts.assign(species=small.counts.AOU.map(names))
    lumped = rows.pivot_table("SpeciesTotal", "RouteDataID", "species", "sum", fill_value=0)
    assert (lumped.reindex(accepted.RouteDataID, fill_value=0)[birds.columns] == birds.values).all(
        axis=None
    )
    assert small.truth.birds.to_series().to_dict() == birds.sum().to_dict()
    assert small.truth.detections.to_series().to_dict() == (birds > 0).sum().to_dict()
    by_year = accepted.groupby("Year").size().reindex(range(2008, 2023), fill_value=0)
    assert list(small.truth.n_runs.sel(region="all")) == list(by_year)
    assert small.truth.n_runs.sel(region="US-OH").sum() == (accepted.StateNum == 66).sum()

    assert rows[rows.species.isna()].AOU.nunique() == 3
    assert rows.groupby("species").AOU.nunique().max() == 3
    assert small.migrants.RouteDataID.isin(accepted.RouteDataID).any()
    assert small.migrants.AOU.isin(names.index).all()
    rejected = weather[weather.RunType == 0]
    assert len(rejected) == small.truth.rejected_runs == pytest.approx(0.08 * len(weather), abs=1)
    assert lumped.loc[rejected.RouteDataID].values.mean() > 2 * birds.values.mean()
    repeated = rejected.set_index(["site", "Year"]).index.isin(accepted.index)
    assert 0 < repeated.mean() < 1
    assert (repeated == (rejected.RPID == 102)).all()


def test_the_files_are_consistent(small):
    rows, weather = small.counts, small.weather.set_index("RouteDataID")
    assert weather.index.is_unique
    assert not rows.duplicated(["RouteDataID", "AOU"]).any()
    assert len(rows) == small.truth.count_rows
    assert rows.groupby("RouteDataID").size().to_dict() == weather.TotalSpp.to_dict()
    keys = ["CountryNum", "StateNum", "Route", "RPID", "Year"]
    assert (weather.loc[rows.RouteDataID, keys].values == rows[keys].values).all()
    blocks = rows.filter(regex=r"Count\d")
    assert (blocks.sum(axis=1) == rows.SpeciesTotal).all()
    assert rows.StopTotal.between((blocks > 0).sum(axis=1), blocks.clip(upper=10).sum(axis=1)).all()
    assert ((weather.RPID == 101) & (weather.QualityCurrentID == 1) == weather.RunType).all()
    assert set(weather.TempScale.dropna()) == {"C", "F"}
    assert 2020 not in set(weather.Year)
    assert b",001,101," in small.files["States.zip/States/Ohio.zip/Ohio.csv"]
    assert "Oiseau simulé 1" in set(small.taxa().French_Common_Name)
    areas = pd.read_csv(small.folder / "areas.csv", index_col="strata_name").area_sq_km
    assert list(areas) == list(small.truth.area.sel(region=areas.index.to_numpy(str)))
    assert areas.sum() == small.truth.area.sel(region="all")


def test_headers_equal_the_real_ones(small, real_data):
    for table, name in [
        (small.counts, "States/Vermont.csv.gz"),
        (small.migrants, "MigrantNonBreeder/MigrantSummary.csv.gz"),
        (small.routes, "routes.csv"),
        (small.weather, "weather.csv.gz"),
    ]:
        real = pd.read_csv(real_data / "bbs/release2022" / name, nrows=0, encoding="cp1252")
        assert list(table) == list(real)


def test_small_blocks_lose_and_repeat_nothing(small, tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "BLOCK_RUNS", 17)
    pd.testing.assert_frame_equal(Release(tmp_path, SMALL).counts, small.counts)


@pytest.mark.parametrize(
    ("layout", "process"),
    [("2018", "loglinear"), ("2022", "loglinear"), ("2023", "dail_madsen"), ("2024", "loglinear")],
)
def test_an_ingest_keeps_what_the_ledger_says(tmp_path, layout, process):
    design = replace(SMALL, layout=layout, process=process)
    truth = write_bbs(tmp_path, design)
    avicube.ingest_bbs(tmp_path / "bbs", tmp_path / "store")
    sites, surveys, stored = (
        pd.read_parquet(tmp_path / f"store/tables/panels/bbs/{name}.parquet")
        for name in ("sites", "surveys", "counts")
    )
    runs, birds = drawn(design)
    surveys = surveys.set_index(["site", "year"])
    assert len(surveys) == len(runs) == truth.n_runs.sel(region="all").sum()
    surveys = surveys.loc[runs.index]
    for name in ("time", "temperature", "wind", "sky"):
        known = surveys[name].notna()
        assert known.mean() > 0.98
        np.testing.assert_allclose(surveys[name][known].astype(float), runs[name][known], atol=1e-4)
    assert (surveys.observer.astype(int) == 1_000_000 + runs.observer).all()
    table = stored.pivot_table("count", "survey", "species", "sum", fill_value=0)
    assert set(table) == set(birds)
    assert (table.reindex(surveys.survey, fill_value=0)[birds.columns] == birds.values).all(
        axis=None
    )
    assert table.sum().to_dict() == truth.birds.to_series().to_dict()
    for level in ("state", "stratum"):
        found = surveys.index.get_level_values(0).map(sites.set_index("site")[level]).value_counts()
        ledger = truth.n_runs.sum("year")[truth.level == level]
        assert found.to_dict() == ledger.to_series().to_dict()


def test_the_truth_holds_the_parameters_and_latent_totals(tmp_path):
    design = replace(SMALL, species=4, process="dail_madsen")
    truth = write_bbs(tmp_path, design).sel(species="Simulavis delta")
    _, species = draw(design, 3)
    assert truth.common_name == "Simulated Bird 4"
    assert truth.coefficient.to_series().to_dict() == species.parameters
    for name, values in species.latent.items():
        np.testing.assert_array_equal(truth[name], values.sum(axis=0))
    np.testing.assert_array_equal(truth.expected_count, species.index)
    np.testing.assert_array_equal(truth.trend, species.trend)
    np.testing.assert_array_equal(truth.endpoint_trend, species.endpoint_trend)


def test_a_simulation_has_both_surveys_of_the_same_species(tmp_path):
    both = contents(write_simulation(tmp_path, routes=45, **EBIRD))
    tree = xr.load_datatree(tmp_path / "truth.nc")
    design = BbsDesign(species=3, routes=45, states=2, years=(1990, 2019))
    xr.testing.assert_equal(tree["trends"].to_dataset(), write_bbs(tmp_path / "again", design))
    assert contents(tmp_path / "again").items() <= both.items()
    xr.testing.assert_equal(tree["trends"].species, tree["seasonal"].species)

    write_simulation(tmp_path, routes=0, **EBIRD)
    assert not contents(tmp_path / "bbs") and not (tmp_path / "areas.csv").exists()
    alone = xr.load_datatree(tmp_path / "truth.nc")
    assert list(alone.children) == ["seasonal"]
    xr.testing.assert_identical(alone["seasonal"].to_dataset(), tree["seasonal"].to_dataset())
    assert all(both[f"ebird/{name}"] == data for name, data in contents(tmp_path / "ebird").items())


@pytest.mark.parametrize("name", ["areas.csv", "bbs/States.zip"])
def test_other_files_are_never_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not written by the simulator"):
        write_simulation(tmp_path, **EBIRD)
    with pytest.raises(InputError, match="exists already"):
        write_bbs(tmp_path, SMALL)
    assert contents(tmp_path) == {name: b"mine"}


def test_the_smallest_survey(tmp_path):
    design = BbsDesign(species=1, routes=1, states=1, years=(2019, 2020), missed=0, abundance=0.001)
    assert len(Release(tmp_path, design).weather) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"routes": 2.5}, "routes"),
        ({"routes": 5}, "states"),
        ({"years": (2000, 2000)}, "number of years"),
        ({"process": "ricker"}, "process"),
        ({"layout": 2022}, "layout"),
        ({"missed": 1}, "missed"),
        ({"year_sd": float("nan")}, "year_sd"),
        ({"survival_trend": -0.1}, "survival_trend has no effect"),
        ({"process": "dail_madsen", "trend_mean": -2}, "trend_mean has no effect"),
        ({"years": (1820, 2019), "trend_mean": 20}, "birds on one route"),
    ],
)
def test_bad_designs_are_refused_and_leave_nothing(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        write_bbs(tmp_path, BbsDesign(**changes))
    assert not list(tmp_path.iterdir())


def test_bad_sizes_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="routes must be a whole number from 0"):
        write_simulation(tmp_path, routes=-1)
    monkeypatch.setattr(release, "LARGEST_TRUTH", 1000)
    with pytest.raises(InputError, match="species x regions x years"):
        write_bbs(tmp_path, SMALL)
