"""The command line and recipes."""

import json
import subprocess
import sys

import pytest

import avicube
from avicube.analyses import analysis_names, load_analysis
from avicube.cli import main
from avicube.runner.recipes import Common, load_recipe
from ebird_files import assert_same_numbers, copy_store, seasonal


def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, avicube, avicube.cli\n"
        "avicube.cli.make_parser().format_help()\n"
        "print({'jax', 'numpy', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_public_name_exists():
    assert all(getattr(avicube, name) for name in avicube.__all__)


def test_from_simulation_to_export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command, printed in {
        "simulate sim --species 3 --checklists 9000 --years 2017 2018 --cells 2 --compress": "sim",
        "ingest ebird sim --store s": "9,000 rows read",
        "run seasonal --store s --set seasonal.replicates=50 --set years=[2018,2018]": "3 ok",
        "status --store s": "3 ok",
        "report --store s": "report.html",
        "export --store s --out out.csv": "out.csv",
    }.items():
        assert main(command.split()) == 0
        out = capsys.readouterr().out
        assert printed in out
        assert "100%" not in out
    assert json.loads(seasonal("s").settings.values[0])["seasonal"]["replicates"] == 50


def test_a_local_cluster(small_raw, small_store, tmp_path):
    avicube.ingest_ebird(small_raw, tmp_path / "s")
    command = [sys.executable, "-m", "avicube", "run", "seasonal", "--cluster", "local"]
    ended = subprocess.run([*command, "--store", tmp_path / "s"], capture_output=True, text=True)
    assert ended.returncode == 0
    assert "Traceback" not in ended.stderr
    assert_same_numbers(seasonal(tmp_path / "s"), seasonal(small_store))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["seasonl"], "Did you mean 'seasonal'"),
        (["--cluster", "locl"], "Did you mean 'local'"),
        (["--species", "Simulavis alfa"], "Did you mean 'Simulavis alpha'"),
        (["--set", "seasonal.replicats=5"], "Did you mean 'seasonal.replicates'"),
        (["--set", "seasnal.replicates=5"], "Did you mean 'seasonal.replicates'"),
        (["--set", "replicates=5"], "Did you mean 'seasonal.replicates'"),
        (["--set", "seasonal.years=[1,2]"], "Did you mean 'years'"),
        (["--set", "seasonal=3"], "is a table"),
        (["--set", "seasonal.replicates.x=3"], "is not a table"),
        (["--set", "seasonal.replicates=1"], "seasonal.replicates = 1: input should be greater"),
        (["--set", 'seasonal.replicates="9"'], "valid integer"),
        (["--set", "years=[2012,2000]"], "first year first"),
        (["--set", "years=0"], "years = 0"),
        (["--set", "seasonal.resolution=11"], "must be 1 to 10 more"),
        (["--set", "seasonal.windows.june=[100,175]"], "overlap on day 100"),
        (["--set", "seasonal.windows.june=[148,367]"], "less than or equal to 366"),
        (["--set", 'seasonal.rates.x=["spring","june"]'], "'june', which is not a window"),
        (["--set", "seasonal.distance_km=[3,0]"], "lower limit first"),
        (["--set", "seasonal.bbox=[0,50,10,40]"], "west, south, east, north"),
        (["--set", 'seasonal.regions=["Nevada"]'], "not a code"),
        (["--set", 'seasonal.regions=["US","ZZ"]'], "no checklists with the code ZZ"),
    ],
)
def test_bad_usage(arguments, message, small_store, tmp_path, capsys):
    recipe = [] if len(arguments) == 1 else ["seasonal"]
    assert (
        main(["run", *recipe, *arguments, "--store", str(copy_store(small_store, tmp_path))]) == 2
    )
    assert message in capsys.readouterr().err


def test_a_value_that_is_not_toml(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "seasonal", "--store", "s", "--set", "seasonal.regions=[US]"])
    assert "Text in a list needs quotes" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["run seasonal", "status", "report", "export --out x.csv"])
def test_a_missing_store(command, tmp_path, capsys):
    assert main([*command.split(), "--store", str(tmp_path / "none")]) == 2
    assert "is not an avicube store" in capsys.readouterr().err
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize("name", analysis_names())
def test_the_shipped_recipe_shows_the_defaults(name):
    recipe = load_recipe(name.replace("_", "-"), {})
    assert (recipe.common, recipe.steps[0][1]) == (Common(), load_analysis(name).settings())
    assert name in [analysis.name for analysis, _ in load_recipe("all", {}).steps]


def test_a_limit_of_zero_is_not_off():
    assert load_recipe("seasonal", {"seasonal.min_cci": 0}).steps[0][1].min_cci is not False
    assert load_recipe("seasonal", {"seasonal.min_cci": False}).steps[0][1].min_cci is False


def test_a_recipe_file(small_store, tmp_path):
    path, store = tmp_path / "mine.toml", copy_store(small_store, tmp_path)
    path.write_text(
        'species = ["Simulated Bird 1"]\n[seasonal.rates]\ngrowth = ["spring", "spring"]\n'
    )
    assert avicube.run(path, store).computed == {"seasonal": ["Simulavis alpha"]}
    cube = seasonal(store).isel(species=0)
    expected = cube.population_index.sel(season="spring").diff("year", label="lower")
    assert abs(cube.demographic_index.sel(rate="growth") - expected).max() < 1e-12
    for text, message in {"[seasonal": "not a valid TOML", "seed = 1": "names no analysis"}.items():
        path.write_text(text)
        with pytest.raises(avicube.InputError, match=message):
            avicube.run(path, store)


def test_the_demo_stays_out_of_a_real_store(small_store, tmp_path):
    with pytest.raises(avicube.InputError, match="store of other data"):
        avicube.run_demo(copy_store(small_store, tmp_path))
