"""The seasonal analysis against a plain version, and its independence of how it is run."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import avicube
from avicube.analyses._ebird import kernels, microcells
from avicube.store import spill
from ebird_files import (
    assert_same_numbers,
    checklist,
    copy_store,
    download,
    observation,
    raw_pair,
    save_pair,
    seasonal,
    table,
)
from plain_seasonal import exact_sd, microcell_means

pytestmark = pytest.mark.filterwarnings("ignore:The filters leave no", "ignore:.*P99")

ALPHA, BETA = "Simulavis alpha", "Simulavis beta"


@pytest.fixture
def store(small_store, tmp_path):
    return copy_store(small_store, tmp_path)


def run(store, **settings):
    avicube.run("seasonal", store, settings={f"seasonal.{k}": v for k, v in settings.items()})
    return seasonal(store)


def assert_equals_plain(cube, means):
    enough = {key: m for key, m in means.items() if len(m) >= 10}
    assert len(enough) == cube.mean_count.count() > 20
    found = cube[["mean_count", "n_microcells", "n_microcells_detected"]]
    found = found.to_dataframe(["species", "cell", "year", "season"])
    for key, m in means.items():
        row = found.loc[key]
        assert (row.n_microcells, row.n_microcells_detected) == (len(m), (m > 0).sum())
        np.testing.assert_allclose(
            row.mean_count, m.mean() if key in enough else np.nan, rtol=1e-12
        )


def test_snapshots_equal_the_plain_version(small_raw, small_store):
    assert_equals_plain(seasonal(small_store), microcell_means(small_raw))


def test_other_windows_filters_and_resolutions(small_raw, store):
    windows = {"winter": (330, 40), "spring": (60, 125), "summer": (140, 230)}
    cube = run(
        store, windows=windows, duration_minutes=[10, 200], resolution=5, microcell_resolution=9
    )
    assert_equals_plain(cube, microcell_means(small_raw, windows, (10, 200), (5, 9)))
    assert cube.rate.values.tolist() == ["spring_to_summer", "summer_to_winter", "winter_to_spring"]
    index = cube.population_index
    expected = index.sel(season="spring").shift(year=-1) - index.sel(season="winter")
    assert expected.count() > 10
    np.testing.assert_allclose(
        cube.demographic_index.sel(rate="winter_to_spring"), expected, atol=1e-12
    )


def test_indices_agree_with_a_bootstrap_of_one_species_at_a_time(small_raw, store):
    replicates, rng = 20_000, np.random.default_rng(0)
    cube = run(store, replicates=replicates)
    means = {key: m for key, m in microcell_means(small_raw).items() if len(m) >= 10 and m.any()}
    draws = {
        key: np.log(rng.dirichlet(np.ones(len(m)), replicates) @ m) for key, m in means.items()
    }

    def check(name, where, plain):
        # Five standard errors of the difference; the log of an exponential has kurtosis 5.4.
        error = 5 * np.sqrt(2 / replicates)
        assert abs(cube[name].loc[where] - plain.mean()) < error * plain.std()
        assert abs(cube[f"{name}_sd"].loc[where] / plain.std() - 1) < error * np.sqrt(4.4 / 4)

    rates = 0
    for key, plain in draws.items():
        name, cell, year, season = key
        check("population_index", key, plain)
        ratio = cube.mean_count_sd.loc[key] / exact_sd(means[key])
        assert abs(ratio - 1) < 5 * np.sqrt(8 / 4 / replicates)
        rate, *later = (
            ("recruitment", year, "fall")
            if season == "spring"
            else ("survival", year + 1, "spring")
        )
        if (name, cell, *later) in draws:
            check(
                "demographic_index", (name, cell, year, rate), draws[(name, cell, *later)] - plain
            )
            rates += 1
    assert (len(draws), rates) == (cube.population_index.count(), cube.demographic_index.count())
    assert rates > 50


def test_x_imputation_by_hand():
    # Four checklists with 2, 6, X and nothing; none; X alone; no checklist.
    n, n_x, n_counted, total = np.array([[4, 3, 2, 0], [1, 0, 1, 0], [2, 0, 0, 0], [8, 0, 0, 0.0]])
    found = kernels.microcell_means(n, n_x, n_counted, total)
    np.testing.assert_array_equal(found, [(2 + 6 + 4 + 0) / 4, 0, np.nan, np.nan])


@pytest.mark.parametrize("far", [1, 2**40])
def test_sums_by_hand(far):
    units, species, counts = np.array(
        [[far, 0, far, far, far], [1, 2, 1, 0, 1], [2**31 - 1, 3, 0, 0, 5]]
    )
    unit, code, sums = microcells.sum_counts(units, species, counts.astype(np.int32))
    assert np.array([unit, code, *sums.values()]).T.tolist() == [
        [0, 2, 0, 1, 3],
        [far, 0, 1, 0, 0],
        [far, 1, 1, 2, 2**31 + 4],
    ]


def test_weights_drawn_in_pieces_are_the_same(monkeypatch):
    means = np.array([[1, 2, 0, 5.0], [np.nan, 1, 0, 3]])
    whole = kernels.bootstrap_means(means, np.random.default_rng(1), 50)
    monkeypatch.setattr(kernels, "_WEIGHTS_AT_ONCE", 30)
    np.testing.assert_allclose(kernels.bootstrap_means(means, np.random.default_rng(1), 50), whole)


@pytest.mark.parametrize("workers", [1, 4])
def test_any_number_of_workers(workers, small_raw, small_store, tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "ROWS_PER_TASK", 5000)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.get_task_stream()
        avicube.ingest_ebird(small_raw, tmp_path / "s")
        avicube.run("seasonal", tmp_path / "s")
        assert len({task["worker"] for task in client.get_task_stream()}) == workers
    xr.testing.assert_identical(seasonal(tmp_path / "s"), seasonal(small_store))


@pytest.mark.parametrize("rows", [1, 300, 7000])
def test_any_partitioning(rows, small_raw, small_store, tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "ROWS_PER_TASK", max(rows, 1500))
    avicube.ingest_ebird(small_raw, tmp_path / "s")
    monkeypatch.setattr(spill, "ROWS_PER_TASK", rows)
    xr.testing.assert_identical(run(tmp_path / "s"), seasonal(small_store))


def test_a_species_alone_or_among_all(small_raw, small_store, tmp_path):
    avicube.ingest_ebird(small_raw, tmp_path / "s")
    avicube.run("seasonal", tmp_path / "s", species="simulated BIRD 2")
    alone = seasonal(tmp_path / "s")
    assert_same_numbers(alone.sel(species=[BETA]), seasonal(small_store).sel(species=[BETA]))
    others = alone.drop_sel(species=BETA)
    assert set(others.status.values) == {"not run"}
    assert others.n_microcells.count() == others.mean_count.count() == 0


def test_a_snapshot_keeps_its_draws_under_other_limits(small_store, store):
    settings = {"years": [2017, 2018], "seasonal.windows.june": [148, 175]}
    avicube.run("seasonal", store, settings=settings)
    cube = seasonal(store)
    assert cube.year.values.tolist() == [2017, 2018]
    assert cube.season.values.tolist() == ["spring", "june", "fall"]
    assert cube.rate.values.tolist() == [
        "recruitment",
        "survival",
        "spring_to_june",
        "june_to_fall",
    ]
    whole = seasonal(small_store).sel(year=[2017, 2018], cell=cube.cell)
    assert_same_numbers(cube.sel(season=whole.season, rate=whole.rate), whole)


def test_the_seed_changes_the_draws_alone(small_store, store):
    avicube.run("seasonal", store, settings={"seed": 2})
    one, other = seasonal(small_store), seasonal(store)
    xr.testing.assert_equal(one.mean_count, other.mean_count)
    assert (one.population_index == other.population_index).sum() == 0


def test_kept_replicates_are_those_behind_the_summaries(store):
    cube = run(store, keep_replicates=True, replicates=200)
    assert cube.sizes["replicate"] == 200
    for name in ("population_index", "demographic_index"):
        draws = cube[f"{name}_replicates"]
        np.testing.assert_allclose(draws.mean("replicate", skipna=False), cube[name], atol=1e-5)
        np.testing.assert_allclose(
            draws.std("replicate", ddof=1, skipna=False), cube[f"{name}_sd"], atol=1e-5
        )
    index = cube.population_index_replicates
    survival = index.sel(season="spring").shift(year=-1) - index.sel(season="fall")
    np.testing.assert_allclose(
        cube.demographic_index_replicates.sel(rate="survival"), survival, atol=1e-5
    )


@pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")
def test_zeros_have_a_mean_but_no_index(tmp_path):
    days = ("2018-04-05", "2018-10-05", "2019-04-05")
    rows = [
        checklist(10 * i + n, observation_date=day, latitude=37.6 + n / 5)
        for i, day in enumerate(days)
        for n in range(3)
    ]
    seen = [observation(n, count=2) for n in (0, 1, 2, 20)] + [observation(21, count="X")]
    avicube.ingest_ebird(download(tmp_path / "raw", rows, seen), tmp_path / "s")
    cube = run(tmp_path / "s", min_microcells=2).isel(species=0, cell=0)
    np.testing.assert_array_equal(cube.mean_count, [[2, 0], [1, np.nan]])
    np.testing.assert_array_equal(cube.n_microcells, [[3, 3], [2, np.nan]])
    np.testing.assert_allclose(cube.population_index[0], [np.log(2), np.nan])
    assert cube.demographic_index.count() == 0
    assert "1 snapshots have no counted bird" in cube.warnings.item()
    assert "fewer than 10 micro-cells" in cube.warnings.item()

    cube = run(tmp_path / "s").isel(species=0)
    assert (cube.status.item(), cube.mean_count.count()) == ("too little data", 0)
    assert "the best has 3" in cube.reason.item()


@pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")
def test_limits_include_their_ends(tmp_path):
    inside = [
        *({"duration_minutes": minutes} for minutes in (5, 60)),
        *({"effort_distance_km": km} for km in (0, 3)),
        *({"observation_date": day} for day in ("2018-03-26", "2018-04-22", "2020-03-25")),
    ]
    outside = [
        *({"duration_minutes": minutes} for minutes in (4, 61, "")),
        *({"effort_distance_km": km} for km in (3.001, "")),
        *({"observation_date": day} for day in ("2018-03-25", "2018-04-23", "2020-04-22")),
        *({"protocol_code": "P62"}, {"all_species_reported": 0}),
    ]
    rows = [checklist(n, **changes) for n, changes in enumerate(inside + outside)]
    avicube.ingest_ebird(download(tmp_path / "raw", rows, [observation(0)]), tmp_path / "s")
    assert run(tmp_path / "s").n_checklists.sum() == len(inside)
    assert run(tmp_path / "s", duration_minutes=False).n_checklists.sum() == len(inside) + 3


@pytest.mark.parametrize("limit", ["bbox", "regions", "antimeridian"])
def test_a_region_and_season_read_only_their_files(limit, store, monkeypatch):
    rows = table(store, "checklists")
    state = rows.state[rows.longitude.idxmax()]
    settings, inside = {
        "bbox": ({"bbox": [-81, 30, -70, 38]}, (rows.longitude >= -81) & (rows.latitude <= 38)),
        "regions": ({"regions": [state.lower()]}, rows.state == state),
        "antimeridian": ({"bbox": [170, -90, -83, 90]}, rows.longitude <= -83),
    }[limit]
    inside &= rows.complete & rows.date.map(lambda day: 95 <= day.timetuple().tm_yday <= 110)
    read, real = set(), microcells.read_table
    monkeypatch.setattr(
        microcells, "read_table", lambda path, *a: read.add(path.parent) or real(path, *a)
    )
    off = dict.fromkeys(["protocols", "duration_minutes", "distance_km"], False)
    cube = run(store, windows={"april": [95, 110]}, **settings, **off)
    assert cube.n_checklists[0].sum() == inside.sum() > 0
    assert {folder.name for folder in read} == {"month=4"}
    assert {folder.parent.name[5:] for folder in read} == set(rows.tile[inside]) != set(rows.tile)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("years", [1990, 1991]),
        ("seasonal.bbox", [0, 0, 10, 10]),
        ("seasonal.protocols", ["P99"]),
        ("seasonal.duration_minutes", [5000, 6000]),
        ("seasonal.distance_km", [900, 901]),
    ],
)
def test_a_filter_that_leaves_nothing_is_named(key, value, store):
    manifest = (store / "manifest.json").read_bytes()
    with pytest.raises(avicube.InputError, match=rf"leave no checklists: [^\n]*\({key}\)"):
        avicube.run("seasonal", store, settings={key: value})
    assert (store / "manifest.json").read_bytes() == manifest


def test_the_study_recipe_says_what_the_data_lack(small_store, store):
    notes = str(avicube.run("seasonal-socolar", store))
    assert "no checklist calibration index" in notes
    assert "no elevation" in notes
    assert_same_numbers(seasonal(store), seasonal(small_store))


def one_cell(folder, count_by_day, name="ebd", longitudes=(-79.2,)):
    """Three micro-cells a day, with one checklist each. Counts are for each of the three."""
    rows, seen = [], []
    for longitude in longitudes:
        for day, counts in count_by_day.items():
            for n, count in enumerate(counts):
                place = {"latitude": 37.6 + n / 5, "longitude": longitude}
                rows.append(checklist(len(rows), observation_date=day, **place))
                seen += [observation(len(rows) - 1, count=count)] if count else []
    avicube.ingest_ebird(download(folder / "raw", rows, seen, name), folder / "s")
    return folder / "s"


def test_equal_snapshots_get_independent_draws(tmp_path):
    days = [f"{year}-{month}-05" for year in (2018, 2019) for month in ("04", "10")]
    store = one_cell(tmp_path, dict.fromkeys(days, (1, 3, 9)), longitudes=(-79.2, -83.8))
    draws = run(store, min_microcells=3, keep_replicates=True).population_index_replicates
    assert draws.count() == 8 * 1000
    correlations = np.corrcoef(draws.values.reshape(8, 1000))[np.triu_indices(8, 1)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(1000)


def test_a_window_that_the_download_cuts_is_marked(tmp_path):
    days = [f"{year}-{month}-15" for year in (2017, 2018) for month in ("01", "12")]
    store = one_cell(tmp_path, dict.fromkeys(days, (1, 2, 3)))
    cube = run(store, min_microcells=3, windows={"winter": [335, 20]}).squeeze()
    # 2016 is a leap year, so its day 335 is 30 November.
    np.testing.assert_allclose(cube.window_share, [20 / 52, 1, 31 / 51])
    assert "span only part of winter 2016, winter 2018," in cube.warnings.item()


def test_micro_cells_with_only_x_are_counted_and_told(tmp_path):
    cube = run(one_cell(tmp_path, {"2018-04-05": (4, "X", 0)}), min_microcells=2)
    spring = cube.sel(season="spring").squeeze()
    assert (spring.mean_count, spring.n_microcells, spring.n_microcells_x_only) == (2, 2, 1)
    assert "have only X" in spring.warnings.item()


def test_doubts_of_the_ingest_reach_the_cube(tmp_path):
    with pytest.warns(avicube.AvicubeWarning):
        store = one_cell(tmp_path, {"2018-04-05": (1, 2, 3), "2019-04-05": (0, 0, 0)})
    cube = run(store, min_microcells=2)
    assert "From the ingest: ebd.txt: there are checklists but no" in cube.warnings.item()
    assert cube.attrs["calibration_index"].startswith("absent")


def test_protocols_and_counties_are_checked(small_store, store):
    assert_same_numbers(run(store, protocols=["p21", "Traveling"]), seasonal(small_store))
    with pytest.warns(avicube.AvicubeWarning, match="no checklist is of 'Travelling'"):
        run(store, protocols=["P21", "Travelling"])
    rows = table(store, "checklists")
    county = rows.county.mode()[0]
    with pytest.raises(avicube.InputError, match="no checklists with the code US-VA-05"):
        run(store, regions=[county, "US-VA-05"])
    off = dict.fromkeys(["protocols", "duration_minutes", "distance_km"], False)
    cube = run(store, regions=[county], windows={"year": [1, 366]}, **off)
    assert cube.n_checklists[0].sum() == (rows.complete & (rows.county == county)).sum()


def test_a_lump_equals_subspecies_added_up_in_the_files(small_raw, tmp_path):
    # The copies of a shared checklist are merged species by species, before any lump.
    checklists, observations = (t[t["GROUP IDENTIFIER"] == ""] for t in raw_pair(small_raw))
    store = tmp_path / "store"
    avicube.ingest_ebird(save_pair(tmp_path / "apart", checklists, observations), store)
    (tmp_path / "crosswalk.csv").write_text(f"from,to\n{BETA},{ALPHA}\n")
    avicube.ingest_species(tmp_path / "crosswalk.csv", store)
    beta = observations["SCIENTIFIC NAME"] == BETA
    observations.loc[beta & (observations["CATEGORY"] == "species"), "CATEGORY"] = "issf"
    observations.loc[beta, "SUBSPECIES SCIENTIFIC NAME"] += " of beta"
    observations.loc[beta, ["SCIENTIFIC NAME", "COMMON NAME"]] = ALPHA, "Simulated Bird 1"
    avicube.ingest_ebird(save_pair(tmp_path / "raw", checklists, observations), tmp_path / "joined")
    assert_same_numbers(run(store), run(tmp_path / "joined"))
