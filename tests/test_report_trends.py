"""The page on trends, in a store with several panels and with eBird."""

import base64
import hashlib
import re
import shutil
import subprocess
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

import avicube
from avicube.analyses.trends import graph
from avicube.report._trend_map import Basemap
from avicube.report._trend_words import Trend, reading
from avicube.simulate.ebird import EbirdDesign, write_ebird
from test_report import MARKUP, Page

SWEDEN = {"Skåne": (13.5, 55.9), '<i>"Norr': (21.0, 66.5)}
PLAINS = {"US-KS": (-98.0, 38.5), "US-NE": (-100.0, 41.5)}
QUICK = {"trends.bootstrap_replicates": 40, "trends.jackknife_groups": 10}


def counts(species, years, places, level, percent, routes=16):
    rng = np.random.default_rng(1)
    rows = [
        (species, f"{place}{route}", year, place, lon + route / 50, lat)
        for place, (lon, lat) in places.items()
        for route in range(routes)
        for year in years
    ]
    table = pd.DataFrame(rows, columns=["species", "site", "year", "state", "lon", "lat"])
    mean = level * (1 + percent / 100) ** (table["year"] - years[0])
    return table.assign(count=rng.poisson(mean), observer=table["site"] + "o")


@cache
def build_store(base):
    """On the plains, 2005 had no survey, and Nebraska joined in 2003."""
    folder, years = base / "trends-report", [*range(2000, 2005), *range(2006, 2010)]
    (folder / "raw").mkdir(parents=True)
    kinds = {"Falling": (60, -12), "Rising": (9, 11), "Scarce": (0.5, 9), "Local": (20, -2)}
    kinds |= {"Never": (0, 0), "Broken": (5, 0), "Waiting": (5, 0)}
    plains = pd.concat(counts(name, years, PLAINS, *kind) for name, kind in kinds.items())
    plains = plains.query("state == 'US-KS' or year >= 2003").copy()
    plains.loc[(plains["species"] == "Local") & (plains["state"] == "US-KS"), "count"] = 0
    tables = {
        "plains": plains,
        "sweden": counts(MARKUP, range(1990, 1996), SWEDEN, 20, 5).rename(
            columns={"state": "stratum"}
        ),
        "unplaced": counts("Unplaced", years, PLAINS, 20, 2, 3).drop(columns=["lon", "lat"]),
        "bare": counts("Bare", years, PLAINS, 20, 0).drop(columns=["state", "observer"]),
    }
    for name, table in tables.items():
        table.to_csv(folder / "raw" / f"{name}.csv", index=False)
    store = folder / "store"
    avicube.ingest_counts(folder / "raw", store)
    (folder / "names.csv").write_text("scientific_name,common_name\nRising,Up Bird\n")
    avicube.ingest_species(folder / "names.csv", store)
    write_ebird(folder / "ebird", EbirdDesign(species=2, checklists=200, cells=2))
    avicube.ingest_ebird(folder / "ebird", store)
    avicube.run("seasonal", store, species="Simulavis alpha")

    def fit(self, labels, whole=graph._Fit.__call__):
        return 1 / 0 if labels == ["Broken"] else whole(self, labels)

    species = [*(name for name in kinds if name != "Waiting"), MARKUP, "Unplaced", "Bare"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graph._Fit, "__call__", fit)
        avicube.run("trends", store, species=species, settings=QUICK)
    return store


@cache
def build_empty_store(base):
    """Its one species has no result, so the group has no axes."""
    table, store = base / "one_year.csv", base / "trends-empty"
    counts("Once", [2000], PLAINS, 5, 0).to_csv(table, index=False)
    avicube.ingest_counts(table, store)
    avicube.run("trends", store)
    return store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return build_store(tmp_path_factory.getbasetemp())


@pytest.fixture(scope="module")
def group(store):
    return avicube.open_cube(store)["trends"].to_dataset().compute()


@pytest.fixture(scope="module")
def html(store):
    return avicube.write_report(store).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def account(html, group):
    def of(species):
        anchor = f"species-{group.indexes['species'].get_loc(species) + 1}"
        return re.search(f'id="{anchor}">.*?</section>', html, re.S)[0]

    return of


def figures(html):
    found = map(ElementTree.fromstring, re.findall(r'<svg role="img".*</svg>', html))
    return {svg.get("aria-label"): svg for svg in found}


def pieces(svg, kind):
    outline = svg.find(f".//path[@class='{kind}']").get("d")
    return [
        np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", piece), float)
        for piece in outline.split("M")[1:]
    ]


def rows(html, number=0):
    body = re.findall(r"<tbody>.*?</tbody>", html, re.S)[number]
    cells = (["".join(td.itertext()).strip() for td in tr] for tr in ElementTree.fromstring(body))
    return {first: rest for first, *rest in cells}


def shown(value):
    return f"{float(value):+.2f}".replace("-", "\N{MINUS SIGN}")


def trends_table(html):
    return html[html.index("<b>Trends:</b>") :]


def test_the_table_of_species(html, group):
    table = rows(trends_table(html))
    whole = group.sel(species="Falling", region="all")
    main, observer = (whole.sel(estimator=f"route_regression{end}") for end in ("", "_observer"))
    assert table["Falling"][:7] == [
        "plains",
        shown(main["trend"]),
        f"{shown(main['trend_lower'])} to {shown(main['trend_upper'])}",
        "{} ({} to {})".format(*(shown(observer[f"trend{k}"]) for k in ("", "_lower", "_upper"))),
        "32",
        "decrease",
        "ok",
    ]
    flags = [table[name][5] for name in ("Up Bird Rising", "Bare", "Scarce", "Unplaced")]
    assert flags == ["increase", "no clear change", "low abundance", "too few routes"]
    assert table["Bare"][3] == ""
    assert table["Never"][1:7] == [*[""] * 5, "too little data"]
    assert table["Broken"][6] == "failed" and "ZeroDivisionError" in table["Broken"][7]


def test_species_of_other_sources_are_left_out(html):
    assert not [name for name in rows(trends_table(html)) if "Simulavis" in name]
    assert list(rows(trends_table(html), 1)) == ["Waiting"]
    seasonal = html[html.index("<b>Seasonal indices:</b>") :]
    assert [*rows(seasonal), *rows(seasonal, 1)] == [
        "Simulated Bird 1 Simulavis alpha",
        "Simulated Bird 2 Simulavis beta",
    ]


@pytest.mark.parametrize(
    ("main", "start"),
    [
        (Trend(2, 1, 3, 20, ""), "Increase: +2.00% a year (95% interval +1.00 to +3.00; 20 routes"),
        (Trend(2, 0, 4, 20, ""), "No clear change: +2.00%"),
        (Trend(2, 0.001, 4, 20, ""), "Increase: +2.00% a year (95% interval +0.001 to"),
        (Trend(2, 1, 3, 20, "low abundance"), "Unreliable (low abundance). The estimate is +2.00%"),
        (Trend(2, np.nan, np.nan, 1, "few"), "Unreliable (few). The estimate is +2.00% a year (no"),
    ],
)
def test_readings(main, start):
    words = reading(main, main, np.array([2000, 2009]))
    assert words.startswith(start) and "observer" not in words
    assert not (main.flag and re.search("crease|clear", words))


def test_a_reading_says_what_would_change_it():
    years, unclear = np.array([2000, 2009]), Trend(1, -1, 3, 20, "")
    assert "With observer effects, no clear change" in reading(
        Trend(2, 1, 3, 20, ""), unclear, years
    )
    assert "no clear change" in reading(Trend(1, -1, 3, 5, "few"), unclear, years)


def test_series_are_the_cubes_with_gaps(account, group):
    svg = figures(account("Falling"))["Annual indices"]
    whole = group.sel(species="Falling", region="all", year=slice(2000, 2009))
    labels = {text.text: text for text in svg.iter("text")}
    zero, twenty = (float(labels[label].get("y")) - 4 for label in ("0", "20"))

    def birds(points):
        return 20 * (points[:, 1] - zero) / (twenty - zero)

    assert [len(piece) for piece in pieces(svg, "adjusted")] == [5, 4]
    assert pieces(svg, "adjusted")[1][0, 0] == float(labels["2006"].get("x"))
    index = whole["annual_index"].dropna("year")
    for kind, series, step in (
        ("adjusted", "adjusted_mean", 1),
        ("chained", "base_year", 1),
        ("annual", "annual_mean", 2),
    ):
        drawn = birds(np.concatenate(pieces(svg, kind))[::step])
        np.testing.assert_allclose(drawn, index.sel(series=series), atol=0.1)
    ends = birds(pieces(svg, "band")[0])
    error = whole["annual_index_se"].sel(series="adjusted_mean")[:5]
    np.testing.assert_allclose(ends[:4:-1] - ends[:5], 2 * 1.96 * error, atol=0.1)
    curve = birds(pieces(svg, "fitted")[0])
    trend = whole["trend"].sel(estimator="route_regression")
    np.testing.assert_allclose(100 * ((curve[-1] / curve[0]) ** (1 / 9) - 1), trend, atol=0.05)


def test_years_are_those_of_the_species_own_places(account):
    assert "routes, 1990 to 1995)" in account(MARKUP)
    assert "16 routes, 2003 to 2009)" in account("Local")
    svg = figures(account("Local"))["Annual indices"]
    assert [len(piece) for piece in pieces(svg, "adjusted")] == [2, 4]


def test_estimators_and_states(account, group):
    drawn = figures(account("Scarce"))["Trend by each estimator"].findall("g")
    # Low counts shrink the five slopes, and not the two ratios.
    assert [row.get("class") for row in drawn] == ["flagged"] * 5 + ["sound"] * 2
    theil = group["trend"].sel(species="Scarce", region="all", estimator="theil")
    assert drawn[3][0].text == "Theil's slope" and f"{float(theil):.2f}" in drawn[3][1].text
    trends = group["trend"].sel(species="Falling", estimator="route_regression")
    states = {name: row[0] for name, row in rows(account("Falling")).items()}
    assert states == {name: shown(trends.sel(region=name)) for name in PLAINS}
    assert list(rows(account("Local"))) == ["US-NE"]


def dots(svg):
    return {dot[0].text.split(": ")[0]: dot.attrib for dot in svg.iter("circle")}


def test_maps(account, html):
    assert "Trends by stratum" in account(MARKUP) and "Trends by state." in account("Rising")
    maps = {name: figures(account(name))["Map of trends"] for name in (MARKUP, "Rising", "Falling")}
    assert set(dots(maps[MARKUP])) == set(SWEDEN)
    bases = [svg.find(".//use").get("href") for svg in maps.values()]
    assert bases[0] != bases[1] == bases[2] and html.count('class="coast"') == 2
    for name, channel in (("Falling", 0), ("Rising", 2)):
        dot = dots(maps[name])["US-KS"]
        assert (
            dot["class"] == "clear" and np.argmax(list(bytes.fromhex(dot["fill"][1:]))) == channel
        )
    scarce = dots(figures(account("Scarce"))["Map of trends"])
    assert {dot["class"] for dot in scarce.values()} == {"ring"}
    assert "no longitude and latitude" in account("Unplaced")
    assert "no trend by state or stratum" in account("Bare")
    assert all("Map of trends" not in figures(account(name)) for name in ("Unplaced", "Bare"))


@pytest.mark.parametrize("others", [[], [(-5, 37), (40, 68)], [(-100, 40), (150, -30), (-70, -40)]])
def test_dots_keep_their_place_on_the_coast_at_any_zoom(others):
    """Inland Sweden and Finland, then the Baltic between them."""
    points = np.array([(15, 60), (26, 62.5), (19.5, 61.8)])
    basemap = Basemap("base", np.array([*points, *others]))
    trends = [Trend(1, 0.5, 2, 80, ""), Trend(1, -1, 2, 20, ""), Trend(1, -1, 2, 20, "")]
    svg = ElementTree.fromstring(basemap.draw(list("abc"), points, trends))
    zoom, _, _, _, *shift = map(float, svg.find(".//use").get("transform")[7:-1].split())
    rings = pieces(ElementTree.fromstring(basemap.definition()), "land")
    land = [shapely.Polygon(zoom * ring + shift) for ring in rings]
    found = dots(svg)
    at = np.array([(found[name]["cx"], found[name]["cy"]) for name in "abc"], float)
    assert (zoom > 1.5) == bool(others) and ((at > 0) & (at < (520, 420))).all()
    assert [shapely.contains_xy(land, *xy).any() for xy in at] == [True, True, False]
    assert [found[name]["class"] for name in "ab"] == ["clear", "unclear"]
    assert float(found["a"]["r"]) == pytest.approx(2 * float(found["b"]["r"]), abs=0.1)


def test_maps_are_equal_area_across_the_date_line():
    square = np.array([(0, 0), (4, 0), (4, 2), (0, 2)])
    shapes = [square + corner for corner in ((178, 50), (-150, 68))]
    points = (np.concatenate(shapes) + 180) % 360 - 180
    svg = Basemap("base", points).draw(list("abcdefgh"), points, [Trend(1, 0, 2, 20, "")] * 8)
    at = np.array([(d["cx"], d["cy"]) for d in dots(ElementTree.fromstring(svg)).values()], float)
    true = [Geod(a=1, f=0).polygon_area_perimeter(*shape.T)[0] for shape in shapes]
    drawn = [shapely.Polygon(corners).area for corners in (at[:4], at[4:])]
    assert drawn[0] / drawn[1] == pytest.approx(true[0] / true[1], rel=0.02)


def test_names_stay_text_and_nothing_is_loaded(store, html):
    page = Page(store / "report.html")
    assert [tag for tag, _ in page.tags].count("script") == 1
    assert MARKUP in page.texts["overview"] and "<i>&#34;" not in html and '<i>"' not in html
    assert {link[1:] for link in page.values("href")} <= set(page.values("id"))
    assert len(set(page.values("id"))) == len(page.values("id"))
    assert not re.search(r"https?:|url\(|@import|\bnan\b", re.sub('src="[^"]*"', "", html))


def test_panels_are_cited_and_are_not_mixed_settings(store, html):
    texts = Page(store / "report.html").texts
    assert "Mixed settings" not in texts["top"]
    assert "panelbare, plains, sweden, unplaced" in texts["settings"]
    for words in ("Panel sweden", "in sweden.csv", "names.csv", "eBird Basic Dataset"):
        assert words in texts["sources"]
    assert str(store.parent) not in html


def test_a_group_with_no_result(tmp_path_factory):
    texts = Page(avicube.write_report(build_empty_store(tmp_path_factory.getbasetemp()))).texts
    assert "fewer than two of the run's years" in texts["overview"]
    assert "No species has a result" in texts["reading"]


CLICKS = """
const table = document.querySelector(".sortable"), orders = [];
for (const column of [2, 2, 0]) {
  table.rows[0].cells[column].querySelector("button").click();
  orders.push(Array.from(table.tBodies[0].rows, (row) => row.cells[0].textContent).join("|"));
}
document.body.textContent = orders.join(";");
"""
OFFLINE = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_click_sorts_the_table(html, group, tmp_path):
    allowed = base64.b64encode(hashlib.sha256(CLICKS.encode()).digest()).decode()
    html = html.replace("script-src", f"script-src 'sha256-{allowed}'")
    page = tmp_path / "page.html"
    page.write_text(html.replace("</body>", f"<script>{CLICKS}</script></body>"), encoding="utf-8")
    flags = f"--headless --no-sandbox --disable-gpu --no-first-run {OFFLINE} --dump-dom".split()
    command = ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    page.write_bytes(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout)
    last = Page(page).texts["top"].strip().splitlines()[-1].replace("Up Bird ", "")
    up, down, by_name = (order.split("|") for order in last.split(";"))
    trends = group["trend"].sel(region="all", estimator="route_regression").to_series()
    expected = trends.dropna().sort_values().index.tolist()
    assert (up, down) == ([*expected, "Broken", "Never"], [*expected[::-1], "Broken", "Never"])
    assert by_name[1:4] == ["Bare", "Broken", "Falling"]
