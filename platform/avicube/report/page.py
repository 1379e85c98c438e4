"""`avicube report`: the cube as one HTML file that needs no network."""

import gc
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from avicube.progress import bar
from avicube.report import _provenance
from avicube.report._figures import embed, house_style
from avicube.report._land import land
from avicube.report._results import each_species, groups, open_results
from avicube.report._sections import Section, section_for
from avicube.report._target import output
from avicube.store.assemble import STALE_DATA
from avicube.store.manifest import Store, provenance

__all__ = ["write_report"]

_WITH_RESULTS = ("ok", "not converged")
_TIDY_EVERY = 10  # species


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
            "name": name,
            "common_name": common_name or name,
            "outcomes": [outcomes[group][index] for group in data],
        }
        for index, (name, common_name) in enumerate(names)
    ]
    about = [
        {
            "section": sections[name],
            "statuses": Counter(one.status for one in outcomes[name]).most_common(),
            "stale": sum(one.stale for one in outcomes[name]),
            "settings": _provenance.settings_used(store, name, group),
        }
        for name, group in data.items()
    ]
    made = provenance()
    return {
        "store": store.root.name,
        "cube": cube.attrs,
        "groups": about,
        "species": species,
        "accounts": _accounts(species, data, sections),
        "sources": _provenance.sources(store),
        "outlines": len(land()) > 0,
        "time": made["time"],
        "versions": _provenance.versions(made),
    }


def _outcomes(group: xr.Dataset) -> list[_Outcome]:
    texts = zip(*(group[key].values for key in ("status", "reason", "warnings")), strict=True)
    return [_Outcome(status, reason, lines.splitlines()) for status, reason, lines in texts]


def _accounts(
    species: list[dict[str, Any]], data: dict[str, xr.Dataset], sections: dict[str, Section]
) -> Iterator[dict[str, Any]]:
    readers = [
        each_species(group[["status", *(v for v in sections[name].variables if v in group)]])
        for name, group in data.items()
    ]
    with bar("Drawing species", len(species), "species") as progress:
        for number, (one, *loaded) in enumerate(zip(species, *readers, strict=True), 1):
            parts = zip(sections.values(), one["outcomes"], loaded, strict=True)
            if blocks := [_block(*part) for part in parts if part[1].shown]:
                yield one | {"blocks": blocks}
            if number % _TIDY_EVERY == 0:
                gc.collect()  # figures are cycles that hold their pixels
            progress.update()


def _block(section: Section, outcome: _Outcome, species: xr.Dataset) -> dict[str, Any]:
    drawn = outcome.status in _WITH_RESULTS
    plates = [
        {"title": plate.title, "caption": plate.caption, "image": embed(plate.figure)}
        for plate in (section.plates(species) if drawn else ())
    ]
    summary = section.summary(species) if drawn else ""
    return {"title": section.title, "outcome": outcome, "summary": summary, "plates": plates}
