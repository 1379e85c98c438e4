"""The page: what it says, and that it is safe to open."""

import base64
import io
import re
import shutil
from html.parser import HTMLParser

import matplotlib
import pytest
from PIL import Image

import avicube
from avicube import AvicubeWarning, InputError
from avicube.report import page
from avicube.simulate.ebird import EbirdDesign, write_ebird

MARKUP = "<script>alert(1)</script>"
WINDOW = "<b>$x^$"
QUICK = {"seasonal.replicates": 20}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.section = [], {}, "top"
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "section":
            self.section = dict(attrs)["id"]

    def handle_data(self, data):
        self.texts[self.section] = self.texts.get(self.section, "") + data

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Species 1 has results, 2 was not run, 3 has too little data."""
    folder = tmp_path_factory.mktemp("report")
    write_ebird(folder / "raw", EbirdDesign(species=3, checklists=4000, cells=4))
    for path in (folder / "raw").iterdir():
        path.write_bytes(path.read_bytes().replace(b"Simulated Bird 1", MARKUP.encode()))
    store = folder / "store"
    avicube.ingest_ebird(folder / "raw", store)
    settings = QUICK | {"seasonal.windows": {"spring": [85, 112], WINDOW: [274, 301]}}
    avicube.run("seasonal", store, species="Simulavis alpha", settings=settings)
    settings["seasonal.min_microcells"] = 240
    avicube.run("seasonal", store, species="Simulavis gamma", settings=settings)
    return store


@pytest.fixture(scope="module")
def report(store):
    assert avicube.write_report(store) == store / "report.html"
    return Page(store / "report.html")


def test_every_species_has_its_status_and_warnings(store, report):
    group = avicube.open_cube(store)["seasonal"]
    assert list(group["status"].values) == ["ok", "not run", "too little data"]
    rows = zip(*(group[key].values for key in ("species", "status", "reason")), strict=True)
    for row in rows:
        assert re.search(r"\s*".join(map(re.escape, row)), report.texts["overview"])
    warnings = group["warnings"].values[0].splitlines()
    assert warnings and all(line in report.texts["species-1"] for line in warnings)
    assert "species-2" not in report.texts
    assert "stale" not in report.texts["overview"]
    assert "Only variation between years has meaning" in report.texts["reading"]


def test_names_stay_text(report):
    assert MARKUP in report.texts["overview"] and MARKUP in report.texts["species-1"]
    assert WINDOW in report.texts["reading"] and WINDOW in report.texts["settings"]
    assert "script" not in {tag for tag, _ in report.tags}


def test_nothing_is_loaded_from_outside(store, report):
    assert {link[1:] for link in report.values("href")} <= set(report.values("id"))
    assert not re.search(r"https?:|url\(|@import", (store / "report.html").read_text())
    images = report.values("src")
    assert len(images) == 2
    for source in images:
        data = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
        assert len(Image.open(io.BytesIO(data)).getcolors()) > 20


def test_provenance(store, report):
    assert "Mixed settings" in report.texts["top"]
    assert re.findall(r"min_microcells(\d+)", report.texts["settings"]) == ["10", "240"]
    assert "min_cci was not applied" in report.texts["settings"]
    assert "eBird Basic Dataset. Version: EBD_relJan-2020." in report.texts["sources"]
    assert "Natural Earth, 1:110 million" in report.texts["sources"]
    assert f"avicube {avicube.__version__}" in report.texts["versions"]
    assert str(store.parent) not in "".join(report.texts.values())


def test_the_callers_style_is_neither_used_nor_changed(store, report, tmp_path):
    with matplotlib.rc_context({"figure.facecolor": "black"}):
        other = Page(avicube.write_report(store, tmp_path / "new" / "page.html"))
        assert matplotlib.rcParams["figure.facecolor"] == "black"
    assert other.values("src") == report.values("src")


def test_stale_results_are_marked(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store", symlinks=True)
    write_ebird(tmp_path / "raw", EbirdDesign(species=3, checklists=200, years=(2021, 2021)))
    with pytest.warns(AvicubeWarning):
        avicube.ingest_ebird(tmp_path / "raw", copy)
    with pytest.warns(AvicubeWarning, match="stale"):
        stale = Page(avicube.write_report(copy))
    assert "the results of 2 species were made before" in stale.texts["top"]
    assert stale.texts["overview"].count("stale") == 2
    assert "Stale: made before the latest ingest" in stale.texts["species-1"]


def test_a_group_with_no_section_keeps_its_warnings(store, tmp_path, monkeypatch):
    cube, opened = page.open_results(store)
    notes = cube["seasonal"].to_dataset()[["status", "reason", "warnings", "settings"]]
    cube["other"] = notes.assign(warnings=("species", ["", "Few routes.", ""]))
    del cube["seasonal"]
    monkeypatch.setattr(page, "open_results", lambda _: (cube, opened))
    written = Page(avicube.write_report(store, tmp_path / "page.html"))
    assert "Few routes." in written.texts["species-2"]
    assert "no figures" in written.texts["reading"]


def test_the_manifest_is_not_overwritten(store):
    with pytest.raises(InputError, match="store's own data"):
        avicube.write_report(store, store / "manifest.json")
