"""The method written the slow, plain way from the raw text, sharing only the grid with avicube."""

import numpy as np
import pandas as pd

from avicube import grid
from ebird_files import raw_pair

WINDOWS = {"spring": (85, 112), "fall": (274, 301)}


def unique_checklists(folder):
    """Each checklist's representative row, and its count (None for X) of each species."""
    sampling, observations = raw_pair(folder)
    copies = {}
    for row in observations.to_dict("records"):
        if row["CATEGORY"] in ("spuh", "slash", "hybrid"):
            continue
        if row.get("APPROVED") == "0" or row.get("EXOTIC CODE") == "X":
            continue
        birds = copies.setdefault(row["SAMPLING EVENT IDENTIFIER"], {})
        name, text = row["SCIENTIFIC NAME"], row["OBSERVATION COUNT"]
        before = birds.get(name, 0)
        birds[name] = None if text == "X" or before is None else before + int(text)
    parties = {}
    for row in sampling.to_dict("records"):
        key = row["GROUP IDENTIFIER"] or row["SAMPLING EVENT IDENTIFIER"]
        parties.setdefault(key, []).append(row)
    for rows in parties.values():
        rows.sort(key=lambda row: int(row["SAMPLING EVENT IDENTIFIER"][1:]))
        birds = {}
        for row in rows:
            birds = copies.get(row["SAMPLING EVENT IDENTIFIER"], {}) | birds
        yield next((row for row in rows if row["ALL SPECIES REPORTED"] == "1"), rows[0]), birds


def passes(row, minutes):
    if row["ALL SPECIES REPORTED"] != "1" or row["PROTOCOL CODE"] not in ("P21", "P22"):
        return False
    km = "0" if row["PROTOCOL CODE"] == "P21" else row["EFFORT DISTANCE KM"]
    return (
        float(km or "nan") <= 3
        and minutes[0] <= float(row["DURATION MINUTES"] or "nan") <= minutes[1]
    )


def microcell_means(folder, windows=WINDOWS, minutes=(5, 60), resolutions=(6, 11)):
    """{(species, cell, year, season): the means of its micro-cells}"""
    kept = [(row, birds) for row, birds in unique_checklists(folder) if passes(row, minutes)]
    lon, lat = ([float(row[name]) for row, _ in kept] for name in ("LONGITUDE", "LATITUDE"))
    micro = grid.cell_of(lon, lat, resolutions[1])
    macro = grid.parent_of(micro, resolutions[1], resolutions[0])
    visits = {}
    for (row, birds), small, large in zip(kept, micro, macro, strict=True):
        day = pd.Timestamp(row["OBSERVATION DATE"])
        for season, (first, last) in windows.items():
            if first <= day.day_of_year <= (last if first <= last else 366):
                visits.setdefault((large, day.year, season, small), []).append(birds)
            elif first > last >= day.day_of_year:
                visits.setdefault((large, day.year - 1, season, small), []).append(birds)
    means = {}
    for name in {name for _, birds in kept for name in birds}:
        for (cell, year, season, _), lists in visits.items():
            reports = [birds.get(name, 0) for birds in lists]
            positive = [n for n in reports if n]
            if None in reports and not positive:
                continue
            filled = [np.mean(positive) if n is None else n for n in reports]
            means.setdefault((name, cell, year, season), []).append(np.mean(filled))
    return {key: np.array(values) for key, values in means.items()}


def exact_sd(m):
    return np.sqrt(((m - m.mean()) ** 2).sum() / (len(m) * (len(m) + 1)))
