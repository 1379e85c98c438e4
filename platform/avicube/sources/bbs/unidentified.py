"""Warning of species whose counts lack many birds that were recorded under another code."""

import polars as pl

from avicube.errors import listing
from avicube.sources.bbs.taxa import Taxon

# Shares of a species' birds: of all, and of those in one year or state.
_OVERALL, _LOCAL = 0.05, 0.2
_FEWEST_BIRDS, _FEWEST_YEARS = 20, 3  # below these, a local share is chance

_share = pl.col("doubtful").sum() / (pl.col("doubtful").sum() + pl.col("count").sum())


def doubt_warnings(
    counts: pl.DataFrame, surveys: pl.DataFrame, taxa: list[Taxon], kept: set[str]
) -> dict[str, list[str]]:
    """By label. `counts` has every taxon, and `kept` the labels that the panel will have."""
    pairs = pl.DataFrame(
        [
            (taxon.label, one.label)
            for taxon in taxa
            for one in taxon.candidates
            if one.label in kept
        ],
        {"group": counts["species"].dtype, "species": counts["species"].dtype},
        orient="row",
    )
    places = surveys.select("survey", "year", pl.col("site", "state").cast(pl.Categorical))
    rows = counts.lazy().with_columns(pl.col("count").cast(pl.Int64)).join(places.lazy(), "survey")
    known = rows.filter(pl.col("species").is_in(pairs["species"].implode()))
    groups = rows.filter(pl.col("species").is_in(pairs["group"].implode()))
    by_site, by_year = (
        known.group_by("species", "state", name).agg(pl.col("count").sum()).collect()
        for name in ("site", "year")
    )
    doubtful = _share_out(groups.rename({"species": "group"}).collect(), by_site, pairs)
    totals = pl.concat([by_year, doubtful], how="diagonal")

    by_label = {taxon.label: taxon for taxon in taxa}
    warnings = {}
    for (label,), birds in totals.group_by("species"):
        share = birds.select(_share).item()
        years, states = _affected(birds, "year"), _affected(birds, "state")
        if share < _OVERALL and len(years) < _FEWEST_YEARS and not states:
            continue
        sums = birds.group_by("group").agg(pl.col("doubtful").sum()).sort("group")
        main = sums.filter(pl.col("doubtful") >= 0.1 * pl.col("doubtful").max())
        named = [by_label[group] for group in main["group"]]
        recorded = birds.filter(pl.col("doubtful") > 0)["year"].sort()
        where = [_spans(years)] * bool(years) + [listing(states, 5)] * bool(states)
        again = any(taxon.label not in kept for taxon in named)
        warnings[label] = [
            f"About {share:.0%} of the birds that were probably this species were recorded as "
            f"{' or '.join(map(_name, named))}, from {recorded[0]} to {recorded[-1]}"
            + (f" (over {_LOCAL:.0%} in {', and in '.join(where)})" if where else "")
            + ". Its own counts lack them, which can bias its trend. To count them, "
            + ("ingest with --keep-unidentified and " if again else "")
            + "lump them with the species in a crosswalk (avicube ingest species)."
        ]
    return dict(sorted(warnings.items()))


def _share_out(groups: pl.DataFrame, by_site: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Among the candidates, as those were identified on that route, or else in its state or all."""
    shared = []
    for level in (["site"], ["state"], []):
        key = ["group", *level]
        portions = (
            by_site.group_by("species", *level)
            .agg(portion=pl.col("count").sum())
            .join(pairs, on="species")
            .with_columns(pl.col("portion") / pl.col("portion").sum().over(key))
        )
        shared.append(groups.join(portions, on=key))
        groups = groups.join(portions, on=key, how="anti")
    birds = (pl.col("count") * pl.col("portion")).sum()
    return pl.concat(shared).group_by("species", "group", "state", "year").agg(doubtful=birds)


def _affected(birds: pl.DataFrame, by: str) -> list:
    shares = birds.group_by(by).agg(share=_share, birds=pl.col("doubtful").sum())
    return sorted(shares.filter(pl.col("share") > _LOCAL, pl.col("birds") >= _FEWEST_BIRDS)[by])


def _name(taxon: Taxon) -> str:
    code = f"AOU {taxon.codes[0]}"
    return f"{taxon.english!r} ({code})" if taxon.english else code


def _spans(years: list[int]) -> str:
    starts = [year for year in years if year - 1 not in years]
    ends = [year for year in years if year + 1 not in years]
    return listing((a if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)), 6)
