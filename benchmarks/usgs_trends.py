"""How a store's state trends agree with those that the USGS published for 1966 to 2019."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import avicube
from avicube.store.manifest import open_store

# The USGS table's names for the states that have enough routes in the sample release.
STATES = {"CON": "US-CT", "DEL": "US-DE", "MAS": "US-MA", "NEV": "US-NV", "NJ": "US-NJ"}
STATES |= {"NS": "CA-NS", "SC": "US-SC", "VT": "US-VT"}


def agreement(store: Path, published: Path) -> pd.DataFrame:
    """By estimator, over species with 14 or more routes and a bird a route, lumps left out."""
    usgs = pd.read_csv(published)
    usgs = usgs[
        (usgs["N.Routes"] >= 14) & (usgs["Relative.Abundance"] >= 1) & (usgs["AOU"] < 30000)
    ]
    codes = open_store(store).manifest["sources"]["panels/bbs"]["codes"]
    names = {int(code): name for name in codes for code in codes[name]}
    usgs = usgs.assign(species=usgs["AOU"].map(names), region=usgs["Region"].map(STATES))
    ours = avicube.open_cube(store)["trends"]["trend"].to_series().dropna().reset_index()
    rows = {}
    for name, pairs in ours.merge(usgs, on=["species", "region"]).groupby("estimator", sort=False):
        own, theirs = pairs["trend"], pairs["Trend"]
        same, clear = np.sign(own) == np.sign(theirs), pairs["X2.5.CI"] * pairs["X97.5.CI"] > 0
        rows[name] = {
            "pairs": len(pairs),
            "pearson": own.corr(theirs),
            "spearman": own.corr(theirs, method="spearman"),
            "absolute": (own - theirs).abs().median(),
            "offset": (own - theirs).median(),
            "same_sign": same.mean(),
            "where_clear": same[clear].mean(),
            "slope": np.polyfit(theirs, own, 1)[0],
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path, help="with trends for years = [1966, 2019]")
    parser.add_argument("published", type=Path, help="the USGS table of trends, as CSV")
    print(agreement(**vars(parser.parse_args())).round(3).to_string())
