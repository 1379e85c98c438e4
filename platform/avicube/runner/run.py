"""`avicube run`: compute what is missing, stale or failed, and assemble the cube."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from avicube.analyses import Analysis, Job, Settings
from avicube.errors import InputError, suggest
from avicube.runner.recipes import Recipe, load_recipe
from avicube.store.assemble import assemble
from avicube.store.files import digest
from avicube.store.manifest import Store, provenance
from avicube.store.parts import read_header
from avicube.store.writer import Writer, writing


@dataclass(frozen=True)
class RunSummary:
    status: dict[str, dict[str, str]]  # by analysis, then species
    computed: dict[str, list[str]]  # by analysis: the species that were not up to date
    notes: list[str]

    def __str__(self) -> str:
        return "\n".join(self.notes)


def run(
    recipe: str | Path,
    store: str | Path,
    *,
    species: str | Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> RunSummary:
    """Run a recipe (a shipped name or a TOML file) on a store, and update its cube.

    `species` are scientific names, English names or codes; by default the recipe's, or all.
    `settings` override the recipe by dotted key: `{"seasonal.replicates": 200}`.
    """
    loaded = load_recipe(recipe, settings or {})
    asked = [species] if isinstance(species, str) else list(species)
    summary = RunSummary({}, {}, [])
    # Dask already fills the cores; BLAS threads on top of it would only compete.
    with writing(store, f"run {loaded.name}") as writer, threadpool_limits(1, "blas"):
        for analysis, own in loaded.steps:
            chosen = _choose(writer, analysis, asked or loaded.common.species)
            _run_step(writer, loaded, analysis, own, chosen, summary)
    return summary


def _choose(store: Store, analysis: Analysis, asked: list[str]) -> list[str]:
    known: dict[str, str] = {}
    for name in analysis.sources:
        source = store.source(name)
        if source is None:
            raise InputError(
                f"The analysis {analysis.name} needs {name} data, and the store {store.root} has "
                f"none. Add them with `avicube ingest {name} PATH --store DIR`."
            )
        known |= source["species"]
    chosen = set()
    for name in asked:
        found = [n for n in known if _fold(n) == _fold(name)]
        found = found or [n for n, english in known.items() if _fold(english) == _fold(name)]
        if not found:
            raise InputError(
                f"The store has no observation of {name!r}, so it cannot tell that species' zeros "
                f"from a download that left it out.{suggest(name, [*known, *known.values()])}"
            )
        chosen.update(found)
    return sorted(chosen or known)


def _fold(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def _run_step(
    writer: Writer,
    recipe: Recipe,
    analysis: Analysis,
    own: Settings,
    species: list[str],
    summary: RunSummary,
) -> None:
    common, name = recipe.common, analysis.name
    settings: dict[str, Any] = {"seed": common.seed, "years": common.years, name: own.model_dump()}
    inputs = {source: writer.fingerprint(source) for source in analysis.sources}
    key = digest(inputs, settings, analysis.version)
    # Named by what made them, so that the parts of an interrupted run are found again.
    paths = {one: writer.root / "parts" / name / f"{digest(one)}-{key}.arrow" for one in species}

    attrs = {one: _attrs(path) for one, path in paths.items()}
    missing = {one: paths[one] for one in species if _status(attrs[one]) == "failed"}
    earlier = (run["notes"] for run in reversed(writer.manifest["runs"]) if run["key"] == key)
    notes: list[str] = next(earlier, [])
    if missing:
        years = (common.years[0], common.years[1]) if common.years else None
        store = Store(writer.root, writer.manifest)
        job = Job(store, own, common.seed, years, missing, json.dumps(settings), writer.scratch())
        notes = analysis.compute(job)
        attrs |= {one: _attrs(path) for one, path in missing.items()}

    status = {one: _status(attrs[one]) for one in species}
    group = writer.manifest["groups"].setdefault(name, {"parts": {}})
    group["axes"] = digest([settings[name][axis] for axis in analysis.axes])
    for one, path in paths.items():
        entry = {"path": writer.relative(path), "inputs": inputs, "axes": group["axes"]}
        group["parts"][one] = entry | {"version": analysis.version, "status": status[one]}
    if assemble(writer, rewritten=name if missing else None):
        record = {"recipe": recipe.name, "analysis": name, "analysis_version": analysis.version}
        record |= {"key": key, "settings": settings, "inputs": inputs, "species": len(species)}
        writer.manifest["runs"].append(record | {"notes": notes} | provenance())
        writer.commit()
    _remove_replaced(writer.root / "parts" / name, set(paths.values()))

    summary.status[name], summary.computed[name] = status, list(missing)
    outcome = ", ".join(f"{n:,} {word}" for word, n in Counter(status.values()).most_common())
    reused = len(species) - len(missing)
    summary.notes.extend(notes)
    summary.notes.append(
        f"{name}: {len(species):,} species: {outcome}"
        + (f" ({reused:,} were up to date)." if reused else ".")
    )
    if warned := sum(bool(attrs[one].get("warnings")) for one in species):
        summary.notes.append(
            f"{warned:,} of them have warnings: read them in the report, or in the cube's "
            "variable `warnings`."
        )


def _attrs(path: Path) -> dict[str, Any]:
    return (read_header(path) or {}).get("attrs", {})


def _status(attrs: dict[str, Any]) -> str:
    """A part that is missing or damaged has no attributes."""
    return attrs.get("status", "failed")


def _remove_replaced(folder: Path, current: set[Path]) -> None:
    """Older parts of the species just run, and the drafts of a killed run."""
    species = {path.name.split("-")[0] for path in current}
    for path in list(folder.iterdir()):
        if path not in current and (path.name[0] == "." or path.name.split("-")[0] in species):
            path.unlink()
