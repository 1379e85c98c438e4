import pytest

from avicube.errors import InputError
from count_tables import ingest, ingest_text

HEAD = "site,year,count / A,2001,0 / "


def with_column(name, first, second):
    return f"site,year,count,{name} / A,2001,0,{first} / A,2002,1,{second}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "B,2001,1 / A,2001,2", "1 duplicate.*line 4: site A, 2001, as on line 2.*visit="),
        ("site,year,count,day / A,2001,1,5 / A,2001,1,6", "They differ in day"),
        ("site,2001,2002 / A,1,2 / A,,3", "line 3: site A, 2002"),
        (HEAD + "A,2002,-1 / A,2003,-1", r"line 3.*'-1'.*negative count \(2 of 3 rows\).*TRIM"),
        (HEAD + "A,2002,2.5", "line 3.*'2.5'.*fractional"),
        (HEAD + "A,2002,X", "line 3.*'X'.*not a number"),
        (HEAD + "A,2002,3e12", "line 3.*too large"),
        ("site,2001,2002 / Total,1,1 / A,1,-2", "line 3.*column '2002' is a negative"),
        (HEAD + "A,98,1", "line 3.*'98'.*four digits"),
        ("site,year,count / A,87,1 / A,88,1", "line 2.*'87'.*four digits"),
        ("site,year,count / A,98,1 / A,99,1 / A,0,1 / A,1,1", "line 2.*'98'.*four digits"),
        ("site,year,count / A,01,1 / A,02,1", "line 2.*'01'.*four digits"),
        ("site,year,count / A,1,1 / A,2,1 / A,99,1", "line 2.*1, 2, 3.*no gap"),
        (HEAD + "A,1,1", "line 3.*'1'.*four digits"),
        (HEAD + "A,٣,1", "line 3.*not a year"),
        (HEAD + "A,201,1", "line 3.*impossible year"),
        (HEAD + "A,2001/02,1", "line 3.*'2001/02'.*season"),
        ("site,date,count / A,05/06/07,1", "line 2.*year of four digits"),
        (HEAD + "A,,1", "line 3.*has no year"),
        (HEAD + ",2002,1", "line 3.*has no site"),
        ("site,year,count / 1,2001,1 / NA,2001,1", "line 3.*'NA'.*has no site"),
        (HEAD + "1.2E+08,2002,1", "line 3.*spreadsheet has rounded"),
        (with_column("species", "a", ""), "line 3.*has no species"),
        (with_column("visit", "1", ""), "line 3.*has no visit"),
        (with_column("state", "VT", "NH"), r"VT on line 2 and NH on line 3.*site=region\+site"),
        (with_column("weight", "1", "2"), "more than one weight.*--column weight="),
        (with_column("weight", "1", "-2"), "line 3.*negative weight"),
        (with_column("lat", "44", "46"), "222 km between line 2 and line 3.*repeat across"),
        (with_column("lon", "1", "497000"), "line 3.*in degrees.*--column longitude="),
        (with_column("lat", "44°N", ""), "line 2.*decimal degrees"),
        ("sp,site,year,n,observer / a,A,2001,1,x / b,A,2001,1,y", "more than one observer"),
        ("route,plot,year,count / A,1,2001,1", "'route' or 'plot'.*site=route"),
        ("site,year,birds / A,2001,1", "no column for the count.*site, year, birds"),
        ("site,year,Wren,Robin / A,2001,1,2", "column for each species"),
        ("site,year,Wren,Robin,total / A,2001,1,2,3 / A,2002,,2,2", "sum of Robin, Wren"),
        ("site,98,99 / A,1,2", "named with four digits"),
        ("site,2001,2002 (est),2003 / A,1,2,3", r"'2002 \(est\)' is not a plain year"),
        ("site,2001,20002,2003 / A,1,2,3", "'20002' is not a plain year"),
        ("site,2001,2001.1 / A,1,2", "'2001.1' is not a plain year"),
        ("site,x2001,y2001 / A,1,2", "count of 2001 could be"),
        ("site,year,2001,2002,n / A,1990,1,2,2", "also 'year'"),
        ("site,year,count", "only a header"),
        ("site,year,count / A,2001,NA", "every count is empty"),
        ("Nothing here", "holds no table"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        ingest_text(tmp_path, text)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cuont": "n"}, "not a role.*Did you mean 'count'"),
        ({"lon": "x"}, "Did you mean 'longitude'"),
        ({"visit": "yaer"}, "no column 'yaer'.*Did you mean 'year'"),
        ({"site": ""}, "needs a site"),
        ({"count": "year"}, "no column for the year"),
        ({"count": "year", "year": "Year"}, "both the count and the year"),
    ],
)
def test_bad_options(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        ingest_text(tmp_path, HEAD + "A,2002,1", columns=columns)


def test_a_file_that_is_named_must_hold_counts(tmp_path):
    (tmp_path / "a.csv").write_text("site,year,count\nA,2001,0\n")
    (tmp_path / "b.csv").write_text("site,year,birds\nA,2001,0\n")
    with pytest.raises(InputError, match=r"b\.csv has no column for the count"):
        ingest([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "store")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (HEAD + "A,2102,1", "no count between 2001 and 2102"),
        (HEAD + "A,2002,9999", "code for a missing count"),
        (HEAD + "Total,2001,0", "'Total' in column 'site' were left out"),
        (HEAD + "NA,2001,1", "'NA' in column 'site' was taken for a name"),
        (HEAD + "1-Apr,2001,1", "turned into dates"),
        (HEAD + "007,2001,1 / 7,2002,1", "kept apart (007, 7)"),
        ("site,2001,2002 / A,-,3", "If they mean that no bird was found"),
        ("site,date,count / A,2001-12-30,0 / A,2002-01-02,1", "splits a winter"),
        (with_column("rain", "3", "-999"), "code for a missing value"),
        ("site,2001,sky / A,0,1 / B,0,1 / C,0,2 / D,0,3 / E,0,3?", "text among its numbers"),
        ("site,2001,stratum / A,0,hill / B,0,NA", "1 of 2 sites have no stratum (B)"),
    ],
)
def test_doubts(tmp_path, text, warning):
    assert warning in ingest_text(tmp_path, text).warnings


def test_one_species_gives_no_implied_zero(tmp_path):
    result = ingest_text(tmp_path, HEAD + "B,2002,1", implied_zeros=True)
    assert "adds no zero" in result.warnings
