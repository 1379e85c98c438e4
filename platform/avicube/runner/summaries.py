"""An analysis' step across species, run again whenever the species behind it change."""

from dataclasses import replace
from typing import Any

from avicube.analyses import Job, Summary
from avicube.errors import listing
from avicube.store.files import digest
from avicube.store.parts import read_header, write_part
from avicube.store.writer import Writer


def update_summary(
    writer: Writer, summary: Summary, jobs: list[Job], key: str
) -> tuple[bool, list[str]]:
    """Over the species made with the settings `key`. Returns whether it changed, and notes."""
    job = jobs[0]
    group = writer.manifest["groups"][job.group]
    old = group.get("summary")
    if len(jobs) > 1:
        # One that an earlier run made of a single panel stays, as long as its species do.
        note = (
            f"{job.group}: totals across species need one panel. Choose it with --set panel=NAME."
        )
        return False, [note]
    stale = set(writer.stale(job.group))
    alike = {
        name: part
        for name, part in sorted(group["parts"].items())
        if part["path"].endswith(f"-{key}.arrow") and name not in stale
    }
    parts = {name: part["path"] for name, part in alike.items() if part["status"] == "ok"}
    own = {name: getattr(job.settings, name) for name in summary.settings}
    record: dict[str, Any] = {
        "parts": parts,
        "lists": writer.fingerprint("species"),
        "settings": own,
    }
    left = {name: part["status"] for name, part in alike.items() if name not in parts}
    others = [
        n for n, part in group["parts"].items() if n not in alike and part["source"] == job.source
    ]
    path = writer.root / "parts" / job.group / f"summary-{digest(record, left, others)}.arrow"
    record["path"] = writer.relative(path)
    if read_header(path) is None:
        paths = {name: writer.root / part for name, part in parts.items()}
        labels = {name: alike[name]["labels"] for name in parts}
        result = summary.compute(replace(job, parts=paths, labels=labels)) if parts else None
        if result is None:
            return group.pop("summary", None) is not None, []
        lines = [f"Left out, as they have no result that converged: {listing(left)}."] * bool(left)
        if others:
            lines.append(f"Left out, as other settings or older data made them: {listing(others)}.")
        warnings = "\n".join(filter(None, [*lines, result.attrs["warnings"]]))
        write_part(job.group, result.assign_attrs(status="ok", warnings=warnings), path)
        old = None
    group["summary"] = record
    header = read_header(path) or {}
    n = header["shapes"]["species"]["species"]
    lines = [f"  {line}" for line in header["attrs"]["warnings"].splitlines()]
    return old != record, [f"{job.group}: totals across {n:,} species.", *lines]
