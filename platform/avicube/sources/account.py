"""The account that an ingest gives of its rows."""

from dataclasses import dataclass, field

from avicube.errors import listing


@dataclass(frozen=True)
class FileAccount:
    name: str
    read: int
    kept: int
    dropped: dict[str, int]  # by reason

    def __str__(self) -> str:
        dropped = sum(self.dropped.values())
        lines = [f"{self.name}: {self.read:,} rows read, {self.kept:,} kept, {dropped:,} dropped"]
        reasons = sorted(self.dropped.items(), key=lambda item: -item[1])
        return "\n".join(lines + [f"  {n:>13,}  {reason}" for reason, n in reasons])


@dataclass(frozen=True)
class IngestSummary:
    files: list[FileAccount]
    unchanged: list[str]  # already in the store
    skipped: list[str]  # not data
    totals: dict[str, int]  # of the source, or of the panels that were given
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [str(file) for file in self.files]
        lines += [f"{name}: already in the store; nothing changed" for name in self.unchanged]
        if self.skipped:
            lines.append(f"Not read: {listing(self.skipped)}")
        totals = ", ".join(f"{n:,} {what}" for what, n in self.totals.items())
        return "\n".join([*lines, *self.notes, f"The store holds {totals}."])
