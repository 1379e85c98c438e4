"""The simulated files, read back by a plain reader that shares no code with the package."""

import gzip
import time
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from avicube import grid
from avicube.errors import InputError
from avicube.simulate import ebird, folder, write_simulation
from avicube.simulate.design import EbirdDesign
from avicube.simulate.ebird import file_names, write_ebird
from avicube.simulate.region import draw_region
from avicube.simulate.taxa import scientific_name

REAL = Path(__file__).parents[2] / "shared" / "data" / "ebird"
ID, GROUP, COUNT = "SAMPLING EVENT IDENTIFIER", "GROUP IDENTIFIER", "OBSERVATION COUNT"
TINY = EbirdDesign(species=4, checklists=1500, years=(2015, 2016), cells=1)
SMALL = {"species": 3, "checklists": 300, "years": (2018, 2019), "cells": 1}
SOUTH = {"centre": (147.0, -33.0), "spring": (274, 301), "fall": (85, 112)}


def lines(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return file.read().decode().removesuffix("\n").split("\n")


def rows(path):
    header, *body = (line.split("\t") for line in lines(path))
    return [dict(zip(header, row, strict=True)) for row in body]


class Simulated:
    def __init__(self, directory, design):
        self.design, self.truth = design, write_ebird(directory, design)
        self.paths = [directory / name for name in file_names(design)]
        self.records, self.checklists = map(rows, self.paths)

    def outings(self):
        """One row per party: its place, season and first failed filter, and a count per species."""
        reported = defaultdict(dict)
        for row in filter(accepted, self.records):
            counts, name = reported[row[ID]], row["SCIENTIFIC NAME"]
            counts[name] = counts.get(name, 0) + float(row[COUNT].replace("X", "nan"))
        table, zeros = [], dict.fromkeys(self.truth.species.values.tolist(), 0.0)
        windows = {"spring": self.design.spring, "fall": self.design.fall}
        for party in parties(self.checklists):
            lead = next((row for row in party if row["ALL SPECIES REPORTED"] == "1"), party[0])
            day = date.fromisoformat(lead["OBSERVATION DATE"]).timetuple()
            season = next((s for s, (a, b) in windows.items() if a <= day.tm_yday <= b), "other")
            counts = zeros.copy()
            for copy in reversed(party):
                counts |= reported[copy[ID]]
            place = {"lon": float(lead["LONGITUDE"]), "lat": float(lead["LATITUDE"])}
            table.append(place | counts | {"year": day[0], "season": season, "fails": fails(lead)})
        frame = pd.DataFrame(table)
        frame["micro"] = grid.cell_of(frame.lon.to_numpy(), frame.lat.to_numpy(), 11)
        frame["cell"] = grid.parent_of(frame.micro.to_numpy(), 11, 6)
        return frame


def accepted(row):
    wild = row.get("APPROVED") != "0" and row.get("EXOTIC CODE") != "X"
    return wild and row["CATEGORY"] in ("species", "issf")


def parties(checklists):
    by_key = defaultdict(list)
    for row in sorted(checklists, key=lambda row: int(row[ID][1:])):
        by_key[row[GROUP] or row[ID]].append(row)
    return list(by_key.values())


def fails(row):
    if row["PROTOCOL CODE"] not in ("P21", "P22"):
        return "incidental"
    if row["ALL SPECIES REPORTED"] != "1":
        return "incomplete"
    if not 5 <= int(row["DURATION MINUTES"]) <= 60:
        return "short" if int(row["DURATION MINUTES"]) < 5 else "long"
    return "far" if float(row["EFFORT DISTANCE KM"] or 0) > 3 else ""


def usable(outings):
    return outings[(outings.fails == "") & (outings.season != "other")]


def snapshots(outings, truth):
    """The mean over micro-cells and its standard error, as ratios to the truth."""
    keys, names = ["cell", "year", "season"], list(truth.species.values)
    by_snapshot = usable(outings).groupby([*keys, "micro"])[names].mean().groupby(keys)
    expected = np.exp(truth.population_index)
    return [
        table.to_xarray().to_dataarray("species") / expected
        for table in (by_snapshot.mean(), by_snapshot.sem())
    ]


def assert_unbiased(ratio, truth):
    """Snapshots are independent, while the species in one share their micro-cells."""
    # A ratio's variance is inverse to the expected count, so scarce species get less weight.
    each = ratio.weighted(np.exp(truth.population_index).fillna(0)).mean("species").values.ravel()
    error = each.std(ddof=1) / np.sqrt(len(each))
    assert error < 0.03, "too noisy to show anything"
    assert abs(each.mean() - 1) < 4 * error


def assert_share(hits, n, share):
    assert abs(hits / n - share) < 4 * np.sqrt(share * (1 - share) / n)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    design = EbirdDesign(species=6, checklists=20_000, years=(2011, 2016), cells=4)
    return Simulated(tmp_path_factory.mktemp("full"), design)


@pytest.fixture(scope="module")
def outings(full):
    return full.outings()


@pytest.fixture(scope="module", params=[{}, SOUTH], ids=["north", "south"])
def dense(request, tmp_path_factory):
    design = EbirdDesign(
        species=3, checklists=30_000, years=(2011, 2013), cells=3, detections=1.5, narrow=True
    )
    design = replace(design, window_share=1, passing_share=1, x_share=0, **request.param)
    simulated = Simulated(tmp_path_factory.mktemp("dense"), design)
    return simulated.truth, simulated.outings()


def test_microcell_means_match_the_truth(dense):
    truth, outings = dense
    ratio, error = snapshots(outings, truth)
    assert ratio.count() == truth.population_index.count()
    assert_unbiased(ratio, truth)
    assert abs((ratio - 1) / error).max() < 5
    # The planted variation is far beyond that error, so a wrong label would show.
    shifted, _ = snapshots(outings.assign(year=outings.year + 1), truth)
    assert abs((shifted - 1) / error).max() > 5


def test_checklist_means_are_biased(dense):
    truth, outings = dense
    means = outings.groupby(["cell", "year", "season"])[list(truth.species.values)].mean()
    assert (means.to_xarray().to_dataarray("species") / np.exp(truth.population_index)).mean() > 1.3


def test_shares_of_one_leave_nothing_to_filter(dense):
    _, outings = dense
    assert len(usable(outings)) == len(outings)
    assert not outings.isna().any(axis=None)


def test_a_rate_is_labelled_by_the_window_it_starts_in(dense):
    truth, _ = dense
    spring, fall = (truth.population_index.sel(season=s, drop=True) for s in ("spring", "fall"))
    if truth.lat.mean() > 0:
        rates = {"recruitment": fall - spring, "survival": spring.shift(year=-1) - fall}
    else:
        rates = {"recruitment": fall.shift(year=-1) - spring, "survival": spring - fall}
    for rate, expected in rates.items():
        np.testing.assert_allclose(truth.demographic_index.sel(rate=rate), expected)
    assert rates["recruitment"].mean() > 0 > rates["survival"].mean()


def test_clutter_leaves_the_truth_recoverable(tmp_path):
    design = EbirdDesign(species=2, checklists=12_000, years=(2011, 2016), cells=2, x_share=0)
    # Little noise and much clutter, so that a small bias would show.
    design = replace(design, habitat_sd=0, overdispersion=1, window_share=1, shared_share=0.5)
    simulated = Simulated(tmp_path, replace(design, detections=1))
    assert_unbiased(snapshots(simulated.outings(), simulated.truth)[0], simulated.truth)


def test_absent_species_are_nan_and_never_accepted(full, outings):
    absent = full.truth.population_index.isnull().all(["year", "season"]).to_pandas()
    seen = (outings.set_index("cell")[absent.index] != 0).groupby("cell").any().T
    assert absent.any(axis=None)
    assert (seen == ~absent).all(axis=None)
    commonness = np.exp(full.truth.population_index).mean(["cell", "year", "season"])
    assert commonness.max() > 10 * commonness.min()


@pytest.mark.parametrize("rate_sd", [0, 0.3])
def test_rates_vary_as_asked_without_drifting(tmp_path, rate_sd):
    design = EbirdDesign(species=40, checklists=20, years=(1920, 2019), rate_sd=rate_sd)
    truth = write_ebird(tmp_path, replace(design, cells=2, narrow=True))
    sd = np.sqrt(truth.demographic_index.to_series().groupby(["species", "cell", "rate"]).var())
    # 40 independent species of 100 years give a relative error near 1%.
    assert sd.mean() == pytest.approx(rate_sd, rel=0.05, abs=1e-12)
    # A random walk would be 14 rate_sd from its start by now.
    drift = truth.population_index.sel(year=2019) - truth.population_index.sel(year=1920)
    assert drift.std() <= 3 * rate_sd


def test_neighbours_fluctuate_together(tmp_path):
    truth = write_ebird(tmp_path, EbirdDesign(species=2, checklists=20, cells=60, narrow=True))
    rates = truth.demographic_index.isel(year=slice(-1))
    series = (rates - rates.mean("year")).transpose("cell", ...).values.reshape(60, -1)
    correlation = np.corrcoef(series)
    lon, lat = truth.lon.values, truth.lat.values
    degrees = np.hypot(0.8 * (lon - lon[:, None]), lat - lat[:, None])
    assert correlation[(degrees > 0) & (degrees < 3)].mean() > 0.6
    assert correlation[degrees > 14].mean() < 0.3


@pytest.mark.parametrize("overdispersion", [1, 5])
def test_counts_are_as_dispersed_and_frequent_as_asked(tmp_path, overdispersion):
    design = replace(TINY, checklists=8000, years=(2015, 2015), habitat_sd=0, detections=1.7)
    design = replace(design, window_share=1, passing_share=1, x_share=0, shared_share=0)
    simulated = Simulated(tmp_path, replace(design, overdispersion=overdispersion, narrow=True))
    outings, names = simulated.outings(), list(simulated.truth.species.values)
    common = outings.groupby("season")["Simulavis alpha"]
    assert (common.var() / common.mean()).mean() == pytest.approx(overdispersion, rel=0.1)
    detections = (outings[names] > 0).sum(axis=1)
    assert abs(detections.mean() - 1.7) < 4 * detections.sem()


def test_failing_checklists_are_biased(full, outings):
    birds = outings[list(full.truth.species.values)].sum(axis=1).groupby(outings.fails).mean()
    assert (birds[["incidental", "incomplete", "short"]] < 0.6 * birds[""]).all()
    assert (birds[["long", "far"]] > 2 * birds[""]).all()
    assert_share((outings.fails == "").sum(), len(outings), 0.75)
    assert_share((outings.season != "other").sum(), len(outings), 0.6)
    assert len({row["OBSERVATION DATE"][5:] for row in full.checklists}) >= 365
    assert any(
        r["PROTOCOL CODE"] == "P20" and r["ALL SPECIES REPORTED"] == "1" for r in full.records
    )


def test_effort_is_uneven_and_grows(full, outings):
    visits = outings.micro.value_counts()
    assert visits.max() > 100 * visits.min()
    assert Counter(row["LOCALITY ID"] for row in full.checklists).most_common(1)[0][1] > 100
    by_year, by_cell = outings.year.value_counts(), outings.cell.value_counts()
    assert by_year[2016] > 1.5 * by_year[2011]
    assert by_cell.max() - by_cell.min() > 10 * np.sqrt(by_cell.mean())
    assert sorted(by_cell.index) == list(full.truth.cell.values)
    assert len({row["STATE CODE"] for row in full.checklists}) > 2


@pytest.mark.parametrize("centre", [(-82, 38), (180, -17), (0, 90), (11.25, 58.28)])
def test_sites_fill_every_microcell_of_their_macrocell(centre):
    region = draw_region(replace(TINY, centre=centre, cells=2))
    micro = grid.cell_of(region.site_lon.ravel(), region.site_lat.ravel(), 11)
    micro = micro.reshape(region.site_lon.shape)
    assert (micro == micro[:, :1]).all()
    assert (grid.parent_of(micro[:, 0], 11, 6) == region.cells[region.parent]).all()
    offsets = np.random.default_rng(0).normal(size=(20_000, 3)) * 0.03
    lon, lat = np.radians([region.lon[0], region.lat[0]])
    x, y, z = (offsets + np.cos(lat) * np.array([np.cos(lon), np.sin(lon), np.tan(lat)])).T
    near = grid.cell_of(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), 11)
    assert set(near[grid.parent_of(near, 11, 6) == region.cells[0]]) <= set(micro[:, 0])


def test_printed_coordinates_are_exactly_the_sites(full):
    region = draw_region(full.design)
    printed = {(float(row["LONGITUDE"]), float(row["LATITUDE"])) for row in full.checklists}
    assert printed <= set(zip(region.site_lon.ravel(), region.site_lat.ravel(), strict=True))


def test_shared_checklists(full):
    groups = [party for party in parties(full.checklists) if party[0][GROUP]]
    assert {len(party) for party in groups} == {2, 3, 4}
    assert sum(map(len, groups)) == pytest.approx(0.15 * 20_000, abs=9)
    for column in ("DURATION MINUTES", "ALL SPECIES REPORTED"):
        assert 0 < sum(party[0][column] != party[1][column] for party in groups) < len(groups) / 4
    assert any([row["ALL SPECIES REPORTED"] for row in party] == ["0", "1"] for party in groups)
    assert any(party[0][ID] > party[1][ID] for party in groups), "text order is numeric order"
    counts = defaultdict(set)
    for row in full.records:
        if row[GROUP]:
            counts[row[GROUP], row["TAXON CONCEPT ID"]].add(row[COUNT])
    assert 0 < sum(len(values) > 1 for values in counts.values()) < len(counts) / 4


def test_the_two_files_agree(full):
    by_id = {row[ID]: row for row in full.checklists}
    assert len(by_id) == len(full.checklists) == 20_000
    assert len({len(key) for key in by_id}) > 2
    assert all(by_id[row[ID]].items() <= row.items() for row in full.records)
    assert len({row[ID] for row in full.records}) < len(by_id), "no checklist is empty"
    for key in (["GLOBAL UNIQUE IDENTIFIER"], [ID, "TAXON CONCEPT ID"]):
        assert len({tuple(row[name] for name in key) for row in full.records}) == len(full.records)


def test_records_hold_the_clutter_of_real_files(full):
    records = pd.DataFrame(full.records)
    assert set(records.CATEGORY) == {"species", "issf", "spuh", "slash", "hybrid"}
    alone = records[(records[GROUP] == "") & (records.CATEGORY == "species")]
    assert_share((alone[COUNT] == "X").sum(), len(alone), 0.05)
    assert records[COUNT].str.fullmatch(r"X|[1-9]\d*").all()
    assert records.duplicated([ID, "SCIENTIFIC NAME"]).any(), "no count is split"
    assert 0 < (records["EXOTIC CODE"] == "X").mean() < 0.01
    assert 0 < (records.APPROVED == "0").mean() < 0.01
    for column in ("LOCALITY", "CHECKLIST COMMENTS", "SPECIES COMMENTS"):
        assert any(text.count('"') == 1 for text in records[column])
        assert not all(text.isascii() for text in records[column])
    assert 370 < full.paths[0].stat().st_size / len(records) < 400


@pytest.mark.parametrize("version", ["2017", "2018a", "2018b", "2023", "2025"])
def test_headers_equal_the_real_ones(tmp_path, version):
    if not REAL.exists():
        pytest.skip("the real eBird headers are not beside this checkout")
    simulated = Simulated(tmp_path, replace(TINY, checklists=50, header=version))
    for path, kind in zip(simulated.paths, ["ebd", "sampling"], strict=True):
        assert lines(path)[0] == lines(REAL / "headers" / f"{version}_{kind}.txt")[0]


def test_every_layout_holds_the_same_birds(tmp_path):
    layouts = [("2025", False), ("2021", False), ("2017", False), ("2025", True)]
    runs = [
        Simulated(tmp_path / f"{header}{narrow}", replace(TINY, header=header, narrow=narrow))
        for header, narrow in layouts
    ]
    birds = [
        [(row[ID], row["SCIENTIFIC NAME"], row[COUNT]) for row in filter(accepted, run.records)]
        for run in runs
    ]
    assert birds[0] == birds[1] == birds[2] == birds[3] != []
    widths = [[len(set(row[0]) - {""}) for row in (run.records, run.checklists)] for run in runs]
    assert widths == [[52, 33], [47, 30], [46, 31], [16, 12]]
    assert "eBird - Traveling Count" in {row["PROTOCOL TYPE"] for row in runs[2].checklists}


def test_small_chunks_lose_and_repeat_nothing(tmp_path, monkeypatch):
    design = replace(TINY, narrow=True)
    whole = Simulated(tmp_path / "whole", design).outings()
    monkeypatch.setattr(ebird, "CHUNK_OUTINGS", 37)
    cut = Simulated(tmp_path / "cut", design)
    assert len({row[ID] for row in cut.checklists}) == len(cut.checklists) == design.checklists
    keys = ["micro", "year", "season", "fails"]
    assert cut.outings().value_counts(keys).to_dict() == whole.value_counts(keys).to_dict()


def test_species_names_never_repeat():
    assert len({scientific_name(index) for index in range(20_000)}) == 20_000


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file())
    return {path.relative_to(directory).as_posix(): path.read_bytes() for path in files}


def test_same_arguments_give_the_same_bytes(tmp_path):
    first = contents(write_simulation(tmp_path / "a", compress=True, **SMALL))
    time.sleep(1.1)  # gzip and HDF5 can both record the time, to the second
    assert contents(write_simulation(tmp_path / "a", compress=True, **SMALL)) == first
    assert contents(write_simulation(tmp_path / "b", compress=True, **SMALL)) == first
    other = contents(write_simulation(tmp_path / "c", compress=True, seed=2, **SMALL))
    assert [name for name in first if other[name] == first[name]] == ["bbs/SpeciesList.txt"]
    plain = contents(write_simulation(tmp_path / "d", **SMALL))
    for name in ("ebird/ebd_US_smp_relJan-2020.txt", "ebird/ebd_US_smp_relJan-2020_sampling.txt"):
        assert gzip.decompress(first[f"{name}.gz"]) == plain[name]


def test_the_truth_file(tmp_path):
    write_simulation(tmp_path, **SMALL)
    with xr.open_dataset(tmp_path / "truth.nc", group="seasonal") as truth:
        xr.testing.assert_identical(truth, write_ebird(tmp_path / "again", EbirdDesign(**SMALL)))
        assert truth.population_index.dims == ("species", "cell", "year", "season")
        assert truth.demographic_index.dims == ("species", "cell", "year", "rate")
        assert truth.common_name.sel(species="Simulavis beta") == "Simulated Bird 2"


@pytest.mark.parametrize("seed", range(4))
def test_the_smallest_simulation(tmp_path, seed):
    write_simulation(tmp_path, species=1, checklists=1, years=(2019, 2020), cells=1, seed=seed)
    assert len(rows(tmp_path / "ebird" / "ebd_US_smp_relJan-2021_sampling.txt")) == 1


def test_a_rerun_replaces_only_the_earlier_simulation(tmp_path):
    write_simulation(tmp_path, **SMALL)
    (tmp_path / "ebird" / "notes.txt").write_text("mine")
    write_simulation(tmp_path, **SMALL | {"years": (2020, 2021), "routes": 0})
    assert set(contents(tmp_path)) == {
        "truth.nc",
        "ebird/notes.txt",
        "ebird/ebd_US_smp_relJan-2022.txt",
        "ebird/ebd_US_smp_relJan-2022_sampling.txt",
    }


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["truth.nc", "ebird/ebd_US_smp_relJan-2020.txt"])
def test_other_files_are_never_overwritten(tmp_path, name, earlier):
    if earlier:
        write_simulation(tmp_path, **SMALL)
    (tmp_path / "ebird").mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not written by the simulator"):
        write_simulation(tmp_path, **SMALL)
    assert contents(tmp_path) == before


def test_a_foreign_netcdf_file_and_a_file_as_folder_are_refused(tmp_path):
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "truth.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="not written by the simulator"):
        write_simulation(tmp_path, **SMALL)
    with pytest.raises(InputError, match="Cannot write"):
        write_simulation(tmp_path / "truth.nc", **SMALL)


def test_an_interrupted_run_leaves_the_earlier_one(tmp_path, monkeypatch):
    def interrupted(directory, design):
        write_ebird(directory, design)
        raise KeyboardInterrupt

    before = contents(write_simulation(tmp_path, **SMALL))
    monkeypatch.setattr(folder, "write_ebird", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_simulation(tmp_path, seed=2, **SMALL)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("species", 0),
        ("checklists", -5),
        ("checklists", 1e4),
        ("cells", 7293),
        ("species", 10**6),
        ("seed", -1),
        ("years", (2019, 2010)),
        ("years", (10, 19)),
        ("years", 2019),
    ],
)
def test_bad_sizes_are_refused_before_writing(tmp_path, name, value):
    with pytest.raises(InputError, match=name):
        write_simulation(tmp_path / "new", **{name: value})
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("name", "value"),
    [("header", "2019"), ("fall", (100, 130)), ("detections", 7), ("rate_sd", float("nan"))],
)
def test_bad_designs_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        EbirdDesign(**{name: value})


def test_a_truth_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="species x cells x years"):
        EbirdDesign(species=5000, cells=5000)
