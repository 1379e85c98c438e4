"""`avicube run`: compute what is missing, stale or failed, and assemble the cube."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import xxhash
from threadpoolctl import threadpool_limits

from avicube.analyses import Analysis, Job, Settings
from avicube.analyses.dispatch import no_result, slots
from avicube.errors import InputError, Unsuited
from avicube.runner.recipes import Recipe, load_recipe
from avicube.runner.selection import Labels, select
from avicube.runner.summaries import update_summary
from avicube.store.assemble import assemble
from avicube.store.files import digest
from avicube.store.manifest import PANELS, Store, provenance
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
        selections = select(writer, loaded, asked or loaded.common.species)
        steps = [
            [_plan(writer, loaded, *step, *source) for source in selection.by_source.items()]
            for step, selection in zip(loaded.steps, selections, strict=True)
        ]
        for plans, selection in zip(steps, selections, strict=True):
            if plans:
                _run_step(writer, plans, summary)
            else:
                summary.notes.append(selection.skipped)
    return summary


@dataclass(frozen=True)
class _Plan:
    """One analysis on one source."""

    analysis: Analysis
    job: Job  # for all its species, up to date or not
    record: dict[str, Any]  # for the manifest's runs


def _plan(
    writer: Writer, recipe: Recipe, analysis: Analysis, own: Settings, source: str, labels: Labels
) -> _Plan:
    common, name = recipe.common, analysis.name
    settings: dict[str, Any] = {"seed": common.seed, "years": common.years, name: own.model_dump()}
    for setting in analysis.summary.settings if analysis.summary else ():
        del settings[name][setting]
    if analysis.infers:
        settings["inference"] = recipe.inference.model_dump()
    if source.startswith(PANELS):
        settings["panel"] = source.removeprefix(PANELS)
    for setting in analysis.files:
        if file := settings[name][setting]:
            # By name and contents, so that moving the file or the store changes nothing.
            settings[name][setting] = Path(file).name
            contents = _contents(Path(file).expanduser(), f"{name}.{setting}")
            settings.setdefault("files", {})[setting] = contents
    inputs = {source: writer.fingerprint(source)}
    key = digest(inputs, settings, analysis.version)
    # Named by what made them, so that the parts of an interrupted run are found again.
    folder = writer.root / "parts" / name
    paths = {one: folder / f"{digest(*labels[one])}-{key}.arrow" for one in labels}
    years = (common.years[0], common.years[1]) if common.years else None
    store, stamp = Store(writer.root, writer.manifest), json.dumps(settings)
    job = Job(
        name,
        store,
        source,
        own,
        common.seed,
        years,
        paths,
        labels,
        stamp,
        writer.scratch(),
        recipe.inference,
    )
    record = {"recipe": recipe.name, "analysis": name, "analysis_version": analysis.version}
    record |= {"key": key, "settings": settings, "inputs": inputs, "species": len(labels)}
    return _Plan(analysis, job, record)


def _contents(path: Path, setting: str) -> str:
    if not path.is_file():
        raise InputError(f"{setting} names {path}, which is not a file. Check the path.")
    # A shapefile keeps its names and its projection beside it.
    sides = (".dbf", ".prj") if path.suffix.lower() == ".shp" else ()
    found = [path, *filter(Path.exists, map(path.with_suffix, sides))]
    return digest([xxhash.xxh3_128_hexdigest(one.read_bytes()) for one in found])


def _run_step(writer: Writer, plans: list[_Plan], summary: RunSummary) -> None:
    analysis = plans[0].analysis
    name = analysis.name
    group = writer.manifest["groups"].setdefault(name, {"parts": {}})
    group["axes"] = digest([plans[0].record["settings"][name][axis] for axis in analysis.axes])
    before = {part["path"] for part in group["parts"].values()}
    attrs: dict[str, dict[str, Any]] = {}
    computed: list[str] = []
    records, unsuited = [], 0
    for plan in plans:
        job = plan.job
        attrs |= {one: _attrs(path) for one, path in job.parts.items()}
        missing = {one: path for one, path in job.parts.items() if _status(attrs[one]) == "failed"}
        runs = reversed(writer.manifest["runs"])
        notes: list[str] = next((r["notes"] for r in runs if r["key"] == plan.record["key"]), [])
        if missing:
            try:
                notes = analysis.compute(replace(job, parts=missing))
            except Unsuited as error:
                if (unsuited := unsuited + 1) == len(plans):
                    raise
                notes = [str(error)]
                for slot in slots(replace(job, parts=missing)):
                    slot.fill(partial(no_result, "too little data", str(error)))
            attrs |= {one: _attrs(path) for one, path in missing.items()}
        for one, path in job.parts.items():
            group["parts"][one] = {
                "path": writer.relative(path),
                "source": job.source,
                "labels": job.labels[one],
                "inputs": plan.record["inputs"],
                "axes": group["axes"],
                "version": analysis.version,
                "status": _status(attrs[one]),
                "reason": attrs[one].get("reason", ""),
            }
        computed += missing
        records.append(plan.record | {"notes": notes} | provenance())
        summary.notes.extend(notes)
    if assemble(writer, rewritten=name if computed else None):
        writer.manifest["runs"] += records
        writer.commit()
    across: list[str] = []
    if analysis.summary:
        # After the commit above, so that the species are in the cube whatever becomes of this.
        jobs, key = [plan.job for plan in plans], plans[0].record["key"]
        changed, across = update_summary(writer, analysis.summary, jobs, key)
        if assemble(writer, rewritten=name if changed else None):
            writer.commit()
    _remove_replaced(writer, name, set(attrs), before)
    summary.status[name] = {one: _status(attrs[one]) for one in sorted(attrs)}
    summary.computed[name] = sorted(computed)
    summary.notes.extend(_outcome(writer, name, attrs, len(attrs) - len(computed)) + across)


def _outcome(store: Store, name: str, attrs: dict[str, dict[str, Any]], reused: int) -> list[str]:
    counted = Counter(map(_status, attrs.values())).most_common()
    lines = [
        f"{name}: {len(attrs):,} species: {', '.join(f'{n:,} {word}' for word, n in counted)}"
        + (f" ({reused:,} were up to date)." if reused else ".")
    ]
    for state in ("failed", "not converged"):
        own = [one for one in attrs if _status(attrs[one]) == state]
        lines += [f"  {one} {state}: {attrs[one].get('reason', '')}" for one in own[:5]]
    doubts = store.doubts(name)
    if warned := sum(bool(attrs[one].get("warnings") or doubts[one]) for one in attrs):
        lines.append(
            f"{warned:,} of them have warnings: read them in the report, or in the cube's "
            "variable `warnings`."
        )
    return lines


def _attrs(path: Path) -> dict[str, Any]:
    return (read_header(path) or {}).get("attrs", {})


def _status(attrs: dict[str, Any]) -> str:
    """A part that is missing or damaged has no attributes."""
    return attrs.get("status", "failed")


def _remove_replaced(writer: Writer, name: str, species: set[str], before: set[str]) -> None:
    """Older parts of the species just run, and the drafts of a killed run."""
    group = writer.manifest["groups"][name]
    parts = group["parts"]
    current = {part.get("path") for part in [*parts.values(), group.get("summary", {})]}
    owners = {"summary"} | {Path(parts[one]["path"]).name.split("-")[0] for one in species}
    for path in list((writer.root / "parts" / name).iterdir()):
        relative = writer.relative(path)
        replaced = relative in before or path.name.split("-")[0] in owners
        if relative not in current and (replaced or path.name[0] == "."):
            path.unlink()
