"""Geissler and Noon's estimators, slowly and plainly, from a long table.

Columns: site, year, count, observer, stratum, cell, weight, and `inside` (the region's rows).
"""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd


def area_weights(rows, areas):
    """By site, for the sites of `rows`: those that could enter one estimate."""
    sites = rows.drop_duplicates("site").set_index("site")
    if areas is None:
        return sites["weight"]
    return (
        sites["cell"].map(areas)
        * sites["weight"]
        / sites.groupby("cell")["weight"].transform("sum")
    )


def slope_of(route, estimator):
    """A route's slope and weight, or None."""
    year, logs, n = (
        route["year"].to_numpy(float),
        np.log(route["count"].to_numpy() + 0.5),
        len(route),
    )
    if n < 2:
        return None
    if estimator.startswith("theil"):
        pairs = [(logs[j] - logs[i]) / (year[j] - year[i]) for i, j in combinations(range(n), 2)]
        weight = (len(pairs) + 1) / len(pairs) ** 0.5
        return np.median(pairs), 1 if estimator.endswith("unweighted") else weight
    if estimator.endswith("observer"):
        if not route["observer"].duplicated().any():
            return None
        x = np.c_[year - year.mean(), pd.get_dummies(route["observer"]).to_numpy(float)]
        return np.linalg.lstsq(x, logs)[0][0], 1 / np.linalg.inv(x.T @ x)[0, 0]
    weight = ((n - 1) * ((year - year.mean()) ** 2).sum()) ** 0.5
    return np.polyfit(year - year.mean(), logs, 1)[0], 1 if estimator.endswith(
        "unweighted"
    ) else weight


def route_regression(rows, areas, estimator):
    fits = {site: (route, slope_of(route, estimator)) for site, route in rows.groupby("site")}
    fits = {site: fit for site, fit in fits.items() if fit[1]}
    a = area_weights(rows[rows["site"].isin(fits)], areas)
    above = below = 0
    for site, (route, (slope, weight)) in fits.items():
        if route["count"].any() and route["inside"].all():
            mass = a[site] * weight * np.exp(np.log(route["count"] + 0.5).mean())
            above, below = above + mass * np.exp(slope), below + mass
    return 100 * (above / below - 1) if below else np.nan


def bootstrap_se(rows):
    """Of the weighted route regression, with no strata or areas."""
    sums = []
    for _, route in rows.groupby("site"):
        slope, weight = slope_of(route, "route_regression") or (0, 0)
        mass = weight * np.exp(np.log(route["count"] + 0.5).mean()) * route["count"].any()
        mass *= route["weight"].iloc[0]
        sums.append((mass * np.exp(slope), mass))
    above, below = np.random.default_rng(0).choice(sums, (5000, len(sums))).sum(axis=1).T
    return 100 * (above / below).std()


def common_slope(rows, areas):
    rows = rows.groupby("site").filter(lambda route: len(route) > 1)
    a = area_weights(rows, areas)
    rows = rows[rows["inside"]].groupby("site").filter(lambda route: route["count"].any())
    x = np.c_[rows["year"] - 2000, pd.get_dummies(rows["site"]).to_numpy(float)]
    root = np.sqrt(rows["site"].map(a).to_numpy())
    return np.linalg.lstsq(x * root[:, None], rows["count"] * root)[0][0]


def paired_means(rows, areas, earlier, later):
    """The weighted mean counts of two spans of years, on the routes run in both."""
    one, two = (
        rows[rows["year"].isin(span)].groupby("site")["count"].mean() for span in (earlier, later)
    )
    both = rows[rows["site"].isin(one.index.intersection(two.index))]
    a = area_weights(both, areas)[both.loc[both["inside"], "site"].unique()]
    return (a * one).sum() / a.sum(), (a * two).sum() / a.sum()


def geometric_mean(rows, areas):
    years = sorted(rows["year"].unique())
    means = [paired_means(rows, areas, [one], [two]) for one, two in pairwise(years)]
    return 100 * (np.prod([b / a for a, b in means]) ** (1 / (years[-1] - years[0])) - 1)


def base_year_index(rows, areas, base):
    years = sorted(rows["year"].unique())
    ahead, behind = {}, {}
    for one, two in pairwise(years):
        ahead[one], behind[two] = paired_means(rows, areas, [one], [two])
    index = {base: (ahead[base] + behind[base]) / 2}
    for one, two in pairwise(years):
        if one >= base:
            index[two] = index[one] * behind[two] / ahead[one]
    for one, two in reversed(list(pairwise(years))):
        if two <= base:
            index[one] = index[two] * ahead[one] / behind[two]
    return pd.Series(index).sort_index()


def annual_mean(rows, areas):
    means = {}
    for year, runs in rows.groupby("year"):
        own = runs[runs["inside"]].set_index("site")["count"]
        a = area_weights(runs, areas)[own.index]
        means[year] = (a * own).sum() / a.sum() if len(own) else np.nan
    return pd.Series(means)


def adjusted_mean(rows, areas):
    years, filled = sorted(rows["year"].unique()), []
    for _, runs in rows.groupby("stratum"):
        whole = runs.drop_duplicates("site").drop(columns=["year", "count"])
        whole = whole.merge(pd.DataFrame({"year": years}), how="cross")
        whole = whole.merge(runs[["site", "year", "count"]], how="left")
        x = pd.get_dummies(whole[["site", "year"]].astype(str)).to_numpy(float)
        seen = whole["count"].notna().to_numpy()
        inverse = np.linalg.pinv(x[seen], rcond=1e-10)
        estimable = np.abs(x @ inverse @ x[seen] - x).max(axis=1) < 1e-8
        guess = np.maximum(x @ inverse @ whole["count"][seen], 0)
        guess = np.where(estimable, guess, whole.groupby("site")["count"].transform("mean"))
        filled.append(whole.assign(count=np.where(seen, whole["count"], guess)))
    return annual_mean(pd.concat(filled), areas)


def jackknife(statistic, rows, every_route=False):
    """With one of the region's routes in each group: the estimate, corrected, and its error."""
    whole = statistic(rows)
    sites = rows.loc[rows["inside"] | every_route, "site"].unique()
    parts = np.array([statistic(rows[rows["site"] != site]) for site in sites])
    m, mean = len(sites), parts.mean(axis=0)
    return (
        whole,
        m * whole - (m - 1) * mean,
        np.sqrt((m - 1) / m * ((parts - mean) ** 2).sum(axis=0)),
    )
