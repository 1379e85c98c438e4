"""Simulated truths. benchmarks/intervals.py is the large version of these."""

import numpy as np
import pytest

import avicube
from avicube.simulate.ebird import EbirdDesign, write_ebird
from avicube.simulate.recovery import recovery
from ebird_files import seasonal

SOUTH = {"spring": (274, 301), "fall": (85, 112)}


def simulate(folder, settings=None, **knobs):
    # Without lasting habitat effects the errors of successive snapshots are independent, as the
    # bootstrap takes them to be, so coverage should be 95%.
    usual = {"species": 8, "checklists": 150_000, "cells": 8, "narrow": True, "habitat_sd": 0}
    truth = write_ebird(folder / "raw", EbirdDesign(**usual | knobs))
    avicube.ingest_ebird(folder / "raw", folder / "s")
    avicube.run("seasonal", folder / "s", settings=settings)
    cube = seasonal(folder / "s")
    return cube.where(cube.n_microcells_detected.min(["season", "year"]) >= 10), truth


def assert_tracks(cube, truth):
    for rate in ("recruitment", "survival"):
        own, true = cube.sel(rate=rate), truth.demographic_index.sel(rate=rate)
        found = recovery(own.demographic_index, own.demographic_index_sd, true)
        assert found.n > 200
        assert found.correlation > 0.5
        assert abs(found.slope - 1) < 3 * found.rmse / 0.25 / np.sqrt(found.n)
        assert abs(found.bias) < 3 * found.rmse / np.sqrt(found.n)
        assert 0.90 < found.coverage < 0.99


def test_indices_track_the_truth(tmp_path):
    assert_tracks(*simulate(tmp_path))


def test_southern_seasons(tmp_path):
    assert_tracks(*simulate(tmp_path, {"seasonal.windows": SOUTH}, centre=(147, -33), **SOUTH))
    with pytest.warns(avicube.AvicubeWarning, match="8 cells are south of the equator"):
        avicube.run("seasonal", tmp_path / "s")
    assert "south of the equator" in seasonal(tmp_path / "s").warnings.values[0]


def test_constant_rates_show_no_change(tmp_path):
    cube, _ = simulate(tmp_path, rate_sd=0)
    # Years alone, since a cell's usual recruitment is not zero. Survival shares its snapshots.
    own = cube.sel(rate="recruitment")
    z = own.demographic_index.diff("year") / np.hypot(
        own.demographic_index_sd, own.demographic_index_sd.shift(year=1)
    )
    z = z.isel(year=slice(0, None, 2))
    assert z.count() > 100
    assert (abs(z) > 1.96).sum() / z.count() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / z.count())
    assert abs(z.mean()) < 3 / np.sqrt(z.count())
