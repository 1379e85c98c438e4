"""Kinds of checklist with no observation at all.

They stay as zeros, since a range limit or a migration would explain most. But so would an
observation file that was filtered without its sampling file, and the user must be told.
"""

import polars as pl

from avicube.errors import listing
from avicube.sources.ebird.names import MONTHS

# A silence is suspect once this many checklists with an observation were to be expected.
IMPLAUSIBLE = 50

SEEN = pl.col("birds").list.len() > 0
TOTALS = (pl.col("n").sum(), pl.col("seen").sum())

_BIRD_RICH = 50  # species; a complete checklist then nearly always has one of them
_MINUTES, _KM = (5, 30, 60, 120, 300), (0, 1, 3, 5, 10)
_SPATIAL = ("county", "latitude", "longitude")


def survey_kinds(checklists: pl.DataFrame, level: str) -> pl.DataFrame:
    """By place and kind: the complete checklists (`n`), and those with an observation (`seen`)."""
    kinds = {
        "protocol": pl.col("protocol"),
        "duration": pl.sum_horizontal(pl.col("duration_minutes") > limit for limit in _MINUTES),
        "distance": pl.sum_horizontal(pl.col("distance_km") > limit for limit in _KM),
        "county": pl.col("county"),
        "latitude": pl.col("latitude").floor().cast(pl.Int32),
        "longitude": pl.col("longitude").floor().cast(pl.Int32),
    }
    complete = checklists.select("complete", place=level, seen=SEEN, **kinds).filter("complete")
    return pl.concat(
        complete.group_by("place", label=kind)
        .agg(n=pl.len().cast(pl.Int64), seen=pl.col("seen").sum().cast(pl.Int64))
        .with_columns(
            pl.col("label").cast(pl.String), pl.col("place").fill_null(""), kind=pl.lit(kind)
        )
        for kind in kinds
    )


def silence_warnings(months: pl.DataFrame, kinds: pl.DataFrame, n_species: int) -> list[str]:
    """From the surveys, by month and by kind, of the checklists that are kept."""

    def silent(unit: pl.Expr, least: int = 0) -> list:
        totals = months.group_by(unit=unit).agg(TOTALS).filter(pl.col("n") >= least, seen=0)
        return sorted(totals["unit"])

    names = [
        *filter(None, silent(pl.col("place"))),
        *silent(pl.col("month") // 12),
        *(MONTHS[i] for i in silent(pl.col("month") % 12, IMPLAUSIBLE)),
    ]
    names += _silent_spells(months.filter(pl.col("seen").sum().over(pl.col("month") // 12) > 0))
    kinds = kinds.group_by("kind", "label").agg(TOTALS)
    n, seen = kinds.filter(kind="protocol").select(TOTALS).row(0)
    suspect = kinds.filter(pl.col("n") * (seen / max(n, 1)) >= IMPLAUSIBLE, seen=0).drop_nulls()
    # Effort first: it cannot be a range limit.
    order = suspect.sort(pl.col("kind").is_in(_SPATIAL), "kind", "label")
    names += [_spell(kind, label) for kind, label in order.select("kind", "label").rows()]

    found = []
    if names:
        found.append(f"there are checklists but no observation in {listing(names, 12)}")
    if n_species >= _BIRD_RICH and n - seen >= max(IMPLAUSIBLE, 0.2 * n):
        found.append(
            f"{n - seen:,} of {n:,} complete checklists have none of its {n_species:,} species"
        )
    return [
        f"{text}. They count as zeros, which is wrong if the observation file was filtered or cut "
        "and the sampling file was not."
        for text in found
    ]


def _silent_spells(months: pl.DataFrame) -> list[str]:
    """Single months, and single years of one place, that the other years belie."""
    month = pl.col("month")
    found = []
    for unit, usual in (
        (
            pl.format("{}-{}", month // 12, (month % 12 + 1).cast(pl.String).str.zfill(2)),
            month % 12,
        ),
        (pl.format("{} in {}", "place", month // 12), pl.col("place")),
    ):
        totals = months.group_by(unit=unit, usual=usual).agg(TOTALS)
        rate = pl.col("seen").sum() / pl.col("n").filter(pl.col("seen") > 0).sum().clip(1)
        silent = totals.filter(pl.col("n") * rate.over("usual") >= IMPLAUSIBLE, seen=0)
        found += sorted(silent["unit"])
    return found


def _spell(kind: str, label: str) -> str:
    if kind in ("latitude", "longitude"):
        return f"{kind}s {label} to {int(label) + 1}"
    if kind in ("duration", "distance"):
        limits, unit = (_MINUTES, "minutes") if kind == "duration" else (_KM, "km")
        step = int(label)
        if step == len(limits):
            return f"{kind}s over {limits[-1]} {unit}"
        return f"{kind}s of {limits[step - 1] if step else 0} to {limits[step]} {unit}"
    return f"{kind} {label}"
