import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest

from avicube.cli import main
from avicube.errors import InputError
from count_tables import ingest, ingest_text

COUNTS = [("A", 2001, 3), ("A", 2002, 0), ("B", 2002, 5)]
LONG = "site,year,count\nA,2001,3\nA,2002,0\nB,2001,\nB,2002,5\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Route ID,YR,N / A,2001,3 / A,2002.0,0 / B,2002,5.0", {}),
        ("route,site,year,count,n / x,A,2001,3,9 / x,A,2002,0,9 / x,B,2002,5,9", {}),
        (
            "ort,jahr,Zahl / A,2001,3 / A,2002,0 / B,2002,5",
            {"site": "ort", "year": "JAHR", "count": "zahl"},
        ),
        ("site,year,count,n_birds / A,2001,9,3 / A,2002,9,0 / B,2002,9,5", {"count": "n_birds"}),
        ("site,date,count / A,2001-05-06,3 / A,5/6/2002 7:00,0 / B,6 May 2002,5", {}),
        ("site,2001,2002 / A,3,0 / B,,5", {}),
        ("plot,X2001,X2002,total / A,3,0,3 / B,NA,5,5 / Mean,3,2.5,4", {}),
        ("site,count_2001,count_2002,forest_2001 / A,3,0,1 / B,,5,2", {}),
        ("site,ad2001,ad2002,juv2001,juv2002 / A,3,0,1,1 / B,,5,1,1", {"count": "ad"}),
        ("site,year,2001,2002 / A,1990,3,0 / B,1995,,5", {"year": ""}),
    ],
)
def test_layouts(tmp_path, text, columns):
    assert ingest_text(tmp_path, text, columns=columns).counts() == COUNTS


@pytest.mark.parametrize("seed", range(2))
def test_every_shape_and_format_gives_the_same_panel(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame({"site": ["007", "1.10", "1.1", "Å 4"], "stratum": list("aabb")})
    sites = sites.assign(lat=rng.uniform(40, 50, 4).round(4), weight=rng.integers(1, 9, 4) / 4)
    surveys = sites.merge(pd.DataFrame({"year": range(2001, 2006)}), how="cross")
    surveys = surveys.assign(wind=rng.integers(0, 9, 20) / 2, observer=rng.choice(["x", "y"], 20))
    long = surveys.merge(pd.DataFrame({"species": ["Pica pica", "Wren"]}), how="cross")
    long["count"] = np.where(rng.random(40) < 0.3, np.nan, rng.poisson(2, 40))
    wide = long.pivot(
        index=["species", *sites], columns="year", values=["count", "wind", "observer"]
    )
    wide.columns = [f"{name}_{year}" for name, year in wide.columns]
    wide = wide.reset_index().infer_objects()
    shuffled = long.dropna().sample(frac=1, random_state=seed).iloc[:, ::-1]
    for name, table in {"long": long, "wide": wide, "shuffled": shuffled}.items():
        table.to_csv(tmp_path / f"{name}.csv.gz")
    shuffled.to_csv(tmp_path / "tabs.tsv", sep="\t", encoding="utf-16", index=False)
    long.to_csv(tmp_path / "euro.csv", sep=";", decimal=",", encoding="cp1252", na_rep="NA")
    shuffled.to_parquet(tmp_path / "typed.parquet")
    wide.to_excel(tmp_path / "book.xlsx", startrow=2, index=False)

    result = ingest(tmp_path, tmp_path / "store")
    assert result.names == ["book", "euro", "long", "shuffled", "tabs", "typed", "wide"]
    assert len({result.record(name)["fingerprint"] for name in result.names}) == 1
    wrens = long[long.species == "Wren"].dropna().sort_values(["site", "year"])
    assert result.counts("Wren") == list(zip(wrens.site, wrens.year, wrens["count"], strict=True))


def test_account_notes_and_a_second_ingest(tmp_path, capsys):
    (tmp_path / "My wren.csv.gz").write_bytes(gzip.compress(LONG.replace("count", "x").encode()))
    command = ["ingest", "counts", str(tmp_path / "My wren.csv.gz"), "--column", "count=x"]
    command += ["--store", str(tmp_path / "store")]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert "4 rows read, 3 kept, 1 dropped" in printed
    assert "site, year, count=x" in printed
    assert "Panel My_wren: 2 sites, 3 surveys" in printed
    assert main(command) == 0
    assert "nothing changed" in capsys.readouterr().out


def test_a_smaller_table_replaces_a_panel_only_on_request(tmp_path):
    ingest_text(tmp_path, LONG)
    with pytest.raises(InputError, match="--replace"):
        ingest_text(tmp_path, "site,2001 / A,3")
    assert ingest_text(tmp_path, "site,2001 / A,3", replace=True).counts() == COUNTS[:1]


def test_folders_sheets_and_pooling(tmp_path):
    raw = tmp_path / "raw"
    raw.mkdir()
    (raw / "wren.csv").write_text(LONG)
    (raw / "rain.csv").write_text("site,year,mm\nA,2001,4\n")
    (raw / "README.txt").write_text("Counts, by site.\n")
    with pd.ExcelWriter(raw / "tit.xlsx") as book:
        for site in "AB":
            pd.DataFrame({"site": [site], 2001: [1]}).to_excel(book, sheet_name=site, index=False)
    apart = ingest([raw, raw / "wren.csv"], tmp_path / "apart")
    assert apart.names == ["tit_A", "tit_B", "wren"]
    assert apart.summary.skipped == ["README.txt (no table)", "rain.csv (no count)"]
    assert "Not read: rain.csv has no column for the count" in apart.warnings
    pooled = ingest(raw, tmp_path / "pooled", panel="all")
    assert pooled.counts("wren") == COUNTS
    assert pooled.counts("tit") == [("A", 2001, 1), ("B", 2001, 1)]

    (raw / "wren.txt").write_text(LONG)
    with pytest.raises(InputError, match="would both be the panel wren"):
        ingest(raw, tmp_path / "apart")
    with pytest.raises(InputError, match=r"3 duplicate.*line 2 of wren\.txt.*line 2 of wren\.csv"):
        ingest(raw, tmp_path / "pooled", panel="all")


def test_where_covariates_go(tmp_path):
    result = ingest_text(
        tmp_path,
        "species,site,year,count,Wind Speed,cover,survey,weight,sung,county / "
        "a,A,2001,1,2.5,wood,7,10,1,K / b,A,2001,0,,wood,7,10,0,K / a,A,2002,2,1,wood,8,12,1,K",
        columns={"weight": ""},
    )
    assert result.panel.surveys.drop("survey", "site", "visit", "observer").to_dict(
        as_series=False
    ) == {
        "year": [2001, 2002],
        "county": ["K", "K"],
        "cover": ["wood", "wood"],
        "survey_column": [7, 8],
        "weight_column": [10, 12],
        "wind_speed": [2.5, 1],
    }
    assert [result.panel.counts[label]["sung"].to_list() for label in "ab"] == [[1, 1], [0]]
    assert result.panel.sites.rows() == [("A", None, None, None, None, None)]


def test_sites(tmp_path):
    result = ingest_text(
        tmp_path,
        "province,route,year,count,stratum,weight,lat,lng / VT,1,2002,1,,2,44.01,179.999 / "
        "VT,1,2001,1,hill,,44,-179.999 / VT,1,2003,0,,,, / NA,1,2001,4,vale,3,,",
        columns={"site": "province+route"},
    )
    assert result.panel.sites.rows() == [
        ("NA-1", "NA", "vale", 3, None, None),
        ("VT-1", "VT", "hill", 2, 44.01, 179.999),
    ]
    assert "vary, by up to 1.1 km (site VT-1)" in result.warnings
    assert "'NA' in column 'province' was taken for a name" in result.warnings


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("3 1 2", [(1, 1), (3, 0), (2, 2)]),
        ("1 0 1", [(1, 1), (2, 0), (1, 2)]),
        ("v10 v2 v10", [(1, 1), (2, 0), (1, 2)]),
        ("2001-05-01 2001-06-01 2001-07-01", [(1, 0), (2, 1), (1, 2)]),
    ],
)
def test_visits(tmp_path, labels, expected):
    text = "site,year,visit,count / A,2001,{},0 / A,2001,{},1 / B,2001,{},2"
    panel = ingest_text(tmp_path, text.format(*labels.split())).panel
    assert list(zip(panel.surveys["visit"], panel.counts["t"]["count"], strict=True)) == expected


@pytest.mark.parametrize(
    ("header", "values", "species", "codes"),
    [
        ("common_name,sci_name", "Magpie,Pica pica", {"Pica pica": "Magpie"}, {}),
        ("species,scientific_name", "Magpie,Pica pica", {"Pica pica": "Magpie"}, {}),
        ("species,latin", "EUMA,Pica pica", {"Pica pica": ""}, {"Pica pica": ["EUMA"]}),
        ("english,scientific", "gull sp.,", {"gull sp.": ""}, {}),
        ("genus,species", "Pica,pica", {"Pica pica": ""}, {}),
    ],
)
def test_species_names(tmp_path, header, values, species, codes):
    record = ingest_text(tmp_path, f"{header},site,2001 / {values},A,0").record()
    assert (record["species"], record["codes"]) == (species, codes)


def test_spellings_are_merged(tmp_path):
    text = "sp,site,year,count / Wren,A 1,2001,1 / Wren,A 1,2002,0 / WREN,a1,2003,2"
    result = ingest_text(tmp_path, text)
    assert result.counts("Wren") == [("A 1", 2001, 1), ("A 1", 2002, 0), ("A 1", 2003, 2)]
    assert "'Wren' = 'WREN'" in result.warnings
    assert "'A 1' = 'a1'" in result.warnings


SEEN = "species,site,year,count / a,A,2001,2 / b,A,2001,1 / b,A,2002,4 / a,B,2001,3"


def test_absent_rows_are_not_zeros(tmp_path):
    result = ingest_text(tmp_path, SEEN)
    assert result.counts("a") == [("A", 2001, 2), ("B", 2001, 3)]
    assert "--implied-zeros" in result.record()["warnings"][0]


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (SEEN, []),
        ("species,site,2001,2002 / a,A,2, / b,A,1,4 / a,B,3,", []),
        (SEEN + " / ,B,2002,0", [("B", 2002, 0)]),  # found nothing
        (SEEN + " / a,B,2002,", []),  # not surveyed
    ],
)
def test_implied_zeros(tmp_path, text, more):
    result = ingest_text(tmp_path, text, implied_zeros=True)
    assert result.counts("a") == [("A", 2001, 2), ("A", 2002, 0), ("B", 2001, 3), *more]
    assert not result.warnings


def test_an_empty_count_is_never_an_implied_zero(tmp_path):
    result = ingest_text(tmp_path, SEEN + " / a,A,2002,NA", implied_zeros=True)
    assert result.counts("a") == [("A", 2001, 2), ("B", 2001, 3)]
    assert result.counts("b") == [("A", 2001, 1), ("A", 2002, 4), ("B", 2001, 0)]
    assert "(first on line 6) stay unknown" in result.warnings


def test_pooled_files_may_not_fit_together(tmp_path):
    (tmp_path / "a.csv").write_text("site,year,count,sky\nA,2001,1,2\n")
    (tmp_path / "b.csv").write_text("site,year,count,sky\nB,2001,1,fog\n")
    result = ingest(tmp_path, tmp_path / "store", panel="p", implied_zeros=True)
    assert result.panel.surveys["sky"].to_list() == ["2", "fog"]
    assert "sky was stored as text" in result.warnings
    assert "no species in common" in result.warnings


def test_real_tables_need_no_option(real_data, tmp_path):
    result = ingest(real_data / "counts", tmp_path / "store")
    assert not result.warnings
    files = sorted((real_data / "counts").iterdir())
    for file, account in zip(files, result.summary.files, strict=True):
        given = pl.read_csv(file, columns=["count"])["count"]
        folder = result.store.root / result.record(file.name.split(".")[0])["path"]
        stored = pl.read_parquet(folder / "counts.parquet")["count"]
        assert (account.read, account.kept) == (len(given), given.count())
        assert (len(stored), stored.sum()) == (given.count(), given.sum())


def test_years_numbered_from_one_are_occasions(tmp_path, capsys):
    raw = tmp_path / "t.csv"
    raw.write_text("site,year,count\nA,1,3\nA,2,\nA,3.0,0\nB,3,5\n")
    main(["ingest", "counts", str(raw), "--store", str(tmp_path / "other")])
    assert "years 1 to 3 were read as occasions" in " ".join(capsys.readouterr().out.split())
    assert ingest(raw, tmp_path / "store").counts() == [("A", 1, 3), ("A", 3, 0), ("B", 3, 5)]


def test_occasions_and_calendar_years_do_not_pool(tmp_path):
    raw = tmp_path / "raw"
    raw.mkdir()
    (raw / "a.csv").write_text("species,site,year,count\nWren,A,1,0\nWren,A,2,1\n")
    (raw / "b.csv").write_text("species,site,year,count\nWren,B,2001,0\n")
    with pytest.raises(InputError, match=r"number their years from 1.*such as 2001"):
        ingest(raw, tmp_path / "store", panel="p")
