"""Each equation of Geissler and Noon on a case worked by hand, and all against a plain version."""

from functools import partial
from math import exp, log, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import plain_trends as plain
from panels import long_table, ragged_table, trends_of

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")


def index(result, series, name="annual_index", region="all"):
    return result[name].sel(region=region, series=series).values


def trend(result, estimator, name="trend", region="all"):
    return result[name].sel(region=region, estimator=estimator).item()


def test_the_papers_two_routes(tmp_path):
    result = trends_of(tmp_path, long_table({"a": [50, 100], "b": [10, 5]}))
    assert result["period_ratio"].item() == approx(105 / 60)
    assert trend(result, "geometric_mean") == approx(75)
    assert trend(result, "route_regression") == approx(84.88, abs=0.005)
    # Without route a the ratio is 1/2, and without b it is 2.
    assert result["period_ratio_jackknife"].item() == approx(2 * 1.75 - 1.25)
    assert result["period_ratio_se"].item() == approx(0.75)


def test_base_year_index_and_geometric_mean(tmp_path):
    rows = long_table({"a": [10, 20, None], "b": [None, 8, 2], "c": [2, 4, 4]})
    result = trends_of(tmp_path, rows, base=2001)
    # 2000 to 2001 on a and c: 6 to 12. 2001 to 2002 on b and c: 6 to 3. The base is (12 + 6) / 2.
    assert index(result, "base_year") == approx([4.5, 9, 4.5])
    assert index(result, "base_year", "relative_index") == approx([0.5, 1, 0.5])
    assert result["annual_ratio"].sel(region="all").values == approx([np.nan, 2, 0.5], nan_ok=True)
    assert trend(result, "geometric_mean") == approx(0, abs=1e-12)
    period = trends_of(tmp_path, rows, base=[2000, 2001])
    assert index(period, "base_year") == approx([7.5, 15, 7.5])
    assert index(period, "annual_mean", "relative_index") == approx(np.array([18, 32, 9]) / 25)


def test_annual_means_with_areas_and_their_variance(tmp_path):
    counts = {"a": [2, 4], "b": [4, 8], "c": [10, 1], "d": [20, 3], "e": [30, None]}
    strata = dict(zip(counts, "xxyyy", strict=True))
    result = trends_of(tmp_path, long_table(counts, stratum=strata), areas={"x": 300, "y": 100})
    assert index(result, "annual_mean") == approx([0.75 * 3 + 0.25 * 20, 0.75 * 6 + 0.25 * 2])
    assert index(result, "annual_mean", region="y") == approx([20, 2])
    variance = [0.75**2 * 2 / 2 + 0.25**2 * 100 / 3, 0.75**2 * 8 / 2 + 0.25**2 * 2 / 2]
    assert result["annual_mean_design_se"].sel(region="all").values == approx(np.sqrt(variance))
    assert index(result, "annual_mean", "cv") == approx(2.25 / sqrt(2) / 6.125)
    assert result["n_runs"].sel(region="y").values.tolist() == [3, 2]


def test_a_stratum_spans_states_with_their_own_areas(tmp_path):
    counts = {"a": [1, 1], "b": [3, 1], "c": [8, 1]}
    rows = long_table(counts, state={"a": "N", "b": "N", "c": "S"}).assign(stratum="x")
    (tmp_path / "cells.csv").write_text("state,stratum,area\nN,x,10\nS,x,30\n")
    result = trends_of(tmp_path, rows, tmp_path / "cells.csv").sel(region="x", year=2000)
    assert result["annual_index"].sel(series="annual_mean").item() == approx(0.25 * 2 + 0.75 * 8)
    # The variance of 1, 3 and 8 is 13.
    assert result["annual_mean_design_se"].item() == approx(sqrt(13 * (0.25**2 / 2 + 0.75**2)))


def test_adjusted_means(tmp_path):
    # Year effects 0, +4 and -8: b is filled with 7 and 0 (for -5). Nothing links c to the others.
    rows = long_table({"a": [10, 14, 2, None], "b": [3, None, None, None], "c": [None] * 3 + [6]})
    result = trends_of(tmp_path, rows)
    filled = np.array([[10, 14, 2, 26 / 3], [3, 7, 0, 3], [6, 6, 6, 6]])
    assert index(result, "adjusted_mean") == approx(filled.mean(axis=0))


def test_route_regression_theil_and_their_weights(tmp_path):
    result = trends_of(tmp_path, long_table({"a": [1, 4, None, 40], "b": [7, None, 2, None]}))
    a, b = np.log([1.5, 4.5, 40.5]), np.log([7.5, 2.5])
    slope_a, slope_b = (-4 * a[0] - a[1] + 5 * a[2]) / 14, (b[1] - b[0]) / 2
    assert slope_a == approx(log(3))

    def pooled(weight_a, weight_b):
        mass = np.array([weight_a * exp(a.mean()), weight_b * exp(b.mean())])
        return 100 * (mass @ np.exp([slope_a, slope_b]) / mass.sum() - 1)

    assert trend(result, "route_regression") == approx(pooled(sqrt(2 * 14 / 3), sqrt(2)))
    assert trend(result, "route_regression_unweighted") == approx(pooled(1, 1))
    mass = np.array([exp(a.mean()), exp(b.mean())])
    on_logs = 100 * (exp(mass @ [slope_a, slope_b] / mass.sum()) - 1)
    bias = trend(result, "route_regression_unweighted", "trend_averaging_bias")
    assert bias == approx(pooled(1, 1) - on_logs)
    assert trend(result, "theil") == approx(pooled(4 / sqrt(3), 2))
    assert trend(result, "theil_unweighted") == approx(pooled(1, 1))
    sums = (-4 * 1 - 4 + 5 * 40) / 3 + (2 - 7)
    assert result["common_slope"].item() == approx(sums / (14 / 3 + 2))


def test_theil_ignores_one_flock_and_observer_effects_a_better_observer(tmp_path):
    flock = trends_of(tmp_path, long_table({"a": [5, 5, 5, 5, 5, 500]}))
    assert trend(flock, "theil") == 0
    assert trend(flock, "route_regression") > 50
    assert np.isnan(trend(flock, "route_regression_observer"))
    rows = long_table({"a": [4, 4, 9, 9]}).assign(observer=["one", "one", "two", "two"])
    better = trends_of(tmp_path, rows)
    assert trend(better, "route_regression_observer") == approx(0, abs=1e-12)
    assert trend(better, "route_regression") == approx(100 * ((9.5 / 4.5) ** 0.4 - 1))


def test_ratio_of_periods_uses_routes_run_in_both(tmp_path):
    counts = {"a": [2, 4, 0, 9, None], "b": [None, 5, 0, 1, 5], "c": [50, 50, 0, None, None]}
    result = trends_of(tmp_path, long_table(counts), periods=[[2000, 2001], [2003, 2004]])
    assert result["period_ratio"].item() == approx((9 + 3) / (3 + 5))
    assert trend(result, "period_ratio") == approx(100 * (1.5 ** (1 / 2.5) - 1))  # both gaps
    assert trend(result, "period_ratio", "n_routes") == 2
    assert np.isnan(trend(result, "geometric_mean"))
    assert "no geometric mean" in result["warnings"].item()


def test_a_route_without_the_species_shares_the_area_but_not_the_trend(tmp_path):
    counts = {"a": [4, 13], "b": [0, 0], "c": [13, 4]}
    rows = long_table(counts, stratum={"a": "x", "b": "x", "c": "y"})
    result = trends_of(tmp_path, rows, areas={"x": 1, "y": 1})
    assert trend(result, "route_regression") == approx(100 * ((3 / 2 + 1 / 3) / 1.5 - 1))
    assert trend(result, "route_regression", "n_routes") == 2
    assert trend(result, "route_regression", "effective_routes") == approx(1.5**2 / 1.25)
    assert trend(result, "route_regression", region="x") == approx(200)
    for name in ("trend_se", "trend_lower", "trend_bootstrap_se"):
        assert np.isnan(trend(result, "route_regression", name, "x"))
    assert trend(result, "route_regression", "too_few_routes", "x") == 1


@pytest.mark.parametrize("areas", [None, {"bog": 5.0, "fen": 1.0, "heath": 2.5}])
def test_everything_equals_the_plain_version(areas, tmp_path):
    rows = ragged_table(seed=1, sites=12, years=7, missed=0.15)
    result = trends_of(tmp_path, rows, areas, base=2003)
    assert np.isnan(result["annual_index"].sel(year=2005)).all()
    result = result.drop_sel(year=2005)
    # States cut across the strata, whose areas they share by their sites' weights.
    rows = rows.assign(cell=rows["state"] + rows["stratum"])
    if areas:
        sites = rows.drop_duplicates("site")
        share = sites["weight"] / sites.groupby("stratum")["weight"].transform("sum")
        areas = (share * sites["stratum"].map(areas)).groupby(sites["cell"]).sum()
    for region, inside in (("all", True), ("north", rows["state"] == "north")):
        own, found = rows.assign(inside=inside), result.sel(region=region)
        for name in result["estimator"].values[:-1]:
            statistic = partial(plain.route_regression, areas=areas, estimator=name)
            if name == "geometric_mean":
                statistic = partial(plain.geometric_mean, areas=areas)
            got = found.sel(estimator=name)
            expected = plain.jackknife(statistic, own)
            assert [got[n].item() for n in ("trend", "trend_jackknife", "trend_se")] == approx(
                expected
            )
            margin = stats.t.ppf(0.975, max(got["effective_routes"].item() - 1, 1)) * expected[2]
            assert got["trend_upper"].item() == approx(expected[0] + margin)
            assert got["trend_lower"].item() == approx(max(expected[0] - margin, -100))
        se = plain.jackknife(partial(plain.common_slope, areas=areas), own)[2]
        assert found["common_slope_se"].item() == approx(se)

        def ratio(rows):
            return np.divide(*plain.paired_means(rows, areas, [2001], [2002])[::-1])

        twice = own[own["year"].isin([2001, 2002])].groupby("site").filter(lambda t: len(t) == 2)
        se = plain.jackknife(ratio, twice)[2]
        assert found["annual_ratio_se"].sel(year=2002).item() == approx(se, rel=1e-6)

        for name, statistic in (
            ("adjusted_mean", plain.adjusted_mean),
            ("base_year", partial(plain.base_year_index, base=2003)),
            ("annual_mean", plain.annual_mean),
        ):

            def figures(rows, statistic=statistic):
                series = statistic(rows, areas)
                return np.r_[series, series / series[2003], series.std() / series.mean()]

            got = found.sel(series=name)
            whole, _, se = plain.jackknife(figures, own, every_route=name == "adjusted_mean")
            names = ("annual_index", "relative_index", "cv")
            assert np.hstack([got[n] for n in names]) == approx(whole, rel=1e-6)
            errors = np.hstack([got[f"{n}_se"] for n in names])
            # An annual mean's groups are only the routes that were run in its year.
            skip = 6 if name == "annual_mean" else 0
            assert errors[skip:] == approx(se[skip:], rel=1e-5, abs=1e-7)
        year = own[own["year"] == 2001]
        se = plain.jackknife(lambda rows: plain.annual_mean(rows, areas), year)[2]
        assert found["annual_index_se"].sel(series="annual_mean", year=2001) == approx(
            se[0], rel=1e-6
        )
