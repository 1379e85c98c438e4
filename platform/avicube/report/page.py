"""`avicube report`: the cube as one HTML file that needs no network."""

import base64
import gc
import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from markupsafe import Markup
from matplotlib.figure import Figure

from avicube.progress import bar
from avicube.report import _provenance
from avicube.report._figures import Plate, embed, house_style
from avicube.report._land import land
from avicube.report._results import each_species, groups, open_results
from avicube.report._sections import Section, WithTotals, section_for
from avicube.report._target import output
from avicube.store.assemble import STALE_DATA, STALE_TOTALS
from avicube.store.manifest import Store, made_from, provenance

__all__ = ["write_report"]

_WITH_RESULTS = ("ok", "not converged")
_TIDY_EVERY = 20  # matplotlib figures


@dataclass(frozen=True)
class _Outcome:
    """How one species fared in one group."""

    status: str
    reason: str
    warnings: list[str]

    @property
    def stale(self) -> bool:
        return STALE_DATA in self.warnings

    @property
    def shown(self) -> bool:
        return self.status in _WITH_RESULTS or bool(self.warnings)


def write_report(store: str | Path, out: str | Path | None = None) -> Path:
    """Write a store's results as one web page: `out`, or else report.html in the store."""
    cube, opened = open_results(store)
    path = Path(store, "report.html") if out is None else Path(out)
    path = path.expanduser()
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("avicube.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["thousands"] = "{:,}".format
    with output(path, opened.root) as draft, house_style(), draft.open("wb") as file:
        # Streamed, so that only one species' figures exist at a time.
        for text in templates.get_template("page.html").generate(_content(cube, opened)):
            file.write(text.encode(errors="replace"))
    return path


def _content(cube: xr.DataTree, store: Store) -> dict[str, Any]:
    data = groups(cube)
    sections = {name: section_for(name, group) for name, group in data.items()}
    outcomes = {name: _outcomes(group) for name, group in data.items()}
    names = zip(cube.dataset["species"].values, cube.dataset["common_name"].values, strict=True)
    species = [
        {
            "anchor": f"species-{index + 1}",  # a name could hold anything
            "index": index,
            "name": name,
            "common_name": common_name or name,
            "outcomes": [outcomes[group][index] for group in data],
        }
        for index, (name, common_name) in enumerate(names)
    ]
    about = [
        _listed(store, name, list(zip(species, outcomes[name], strict=True)))
        | {
            "section": sections[name],
            "across": _across(sections[name]),
            "overview": sections[name].overview(),
            "stale": sum(one.stale for one in outcomes[name]),
            "settings": _provenance.settings_used(store, name, group),
        }
        for name, group in data.items()
    ]
    script = resources.files("avicube.report").joinpath("templates/sort.js").read_text("utf-8")
    made = provenance()
    return {
        "store": store.root.name,
        "cube": cube.attrs,
        "groups": about,
        "species": species,
        "accounts": _accounts(species, data, sections),
        "definitions": Markup().join(section.definitions() for section in sections.values()),
        "script": Markup(script if any(group["overview"] for group in about) else ""),
        # The page's policy lets this script run, and no other.
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "sources": _provenance.sources(store),
        "outlines": len(land()) > 0,
        "time": made["time"],
        "versions": _provenance.versions(made),
    }


def _across(section: Section) -> dict[str, Any] | None:
    if not isinstance(section, WithTotals):
        return None
    warnings, plates = section.across()
    return {"warnings": warnings, "stale": STALE_TOTALS in warnings, "plates": map(_plate, plates)}


def _outcomes(group: xr.Dataset) -> list[_Outcome]:
    texts = zip(*(group[key].values for key in ("status", "reason", "warnings")), strict=True)
    return [_Outcome(status, reason, lines.splitlines()) for status, reason, lines in texts]


def _listed(store: Store, name: str, pairs: list[tuple[Any, _Outcome]]) -> dict[str, Any]:
    """A group's rows, and apart from them the species that it could be run on but has not been."""
    parts, taxa = store.manifest["groups"].get(name, {}).get("parts", {}), store.taxa()
    # Every panel is a source of one kind.
    kinds = {made_from(*part)[0].split("/")[0] for part in parts.items()}
    rows, waiting = [], []
    for one, outcome in pairs:
        if outcome.status != "not run" or outcome.shown or one["name"] in parts:
            rows.append((one, outcome))
        elif any(source.split("/")[0] in kinds for source in taxa[one["name"]]["labels"]):
            waiting.append((one, outcome))
    statuses = Counter(outcome.status for _, outcome in rows + waiting).most_common()
    return {"rows": rows, "waiting": waiting, "statuses": statuses}


def _accounts(
    species: list[dict[str, Any]], data: dict[str, xr.Dataset], sections: dict[str, Section]
) -> Iterator[dict[str, Any]]:
    readers = [
        each_species(group[["status", *(v for v in sections[name].variables if v in group)]])
        for name, group in data.items()
    ]
    untidy = 0
    with bar("Drawing species", len(species), "species") as progress:
        for one, *loaded in zip(species, *readers, strict=True):
            parts = zip(sections.values(), one["outcomes"], loaded, strict=True)
            if blocks := [_block(*part) for part in parts if part[1].shown]:
                yield one | {"blocks": blocks}
            untidy += sum(bool(plate["image"]) for block in blocks for plate in block["plates"])
            if untidy >= _TIDY_EVERY:
                gc.collect()  # figures are cycles that hold their pixels
                untidy = 0
            progress.update()


def _block(section: Section, outcome: _Outcome, species: xr.Dataset) -> dict[str, Any]:
    drawn = outcome.status in _WITH_RESULTS
    plates = [_plate(plate) for plate in (section.plates(species) if drawn else ())]
    summary = section.summary(species) if drawn else ""
    return {"title": section.title, "outcome": outcome, "summary": summary, "plates": plates}


def _plate(plate: Plate) -> dict[str, Any]:
    figure = plate.figure
    return {
        "title": plate.title,
        "caption": plate.caption,
        "layout": plate.layout,
        "image": embed(figure) if isinstance(figure, Figure) else None,
        "svg": figure if isinstance(figure, Markup) else None,
        "table": figure if isinstance(figure, dict) else None,
    }
