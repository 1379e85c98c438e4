"""The downloads of a store as the manifest records them: their identity, age and species."""

from typing import Any

from avicube.errors import listing

Record = dict[str, Any]


def adds_nothing(record: Record, known: Record) -> bool:
    """Whether the same rows came before, with the same options and at least as telling a name."""
    renamed = any(record["named"].values()) and record["named"] != known["named"]
    return record["options"] == known["options"] and not renamed


def placed(record: Record, known: Record | None, records: list[Record], batch: int) -> Record:
    """Give a download its number, and its `age`, which says which of two downloads is newer.

    `known` is its earlier record, if any; this command's downloads are numbered from `batch`.
    """
    # With no release in its name, a download is taken to be newer than those ingested before.
    latest = max((other["age"][0] for other in records if other["number"] < batch), default="")
    number = max((other["number"] for other in records), default=0) + 1
    if known and record["release"] in (None, known["release"]):
        return record | {"number": known["number"], "age": known["age"]}
    # One release has one age, but a file that comes again with other rows is a correction.
    name = record["observations"]["name"]
    peers = [other for other in records if other["release"] == record["release"]]
    again = any(r["observations"]["name"] == name and r["number"] < batch for r in peers)
    age = [record["release"], batch * again] if record["release"] else [latest, batch]
    return record | {"number": known["number"] if known else number, "age": age}


def covered_species(record: Record, records: list[Record]) -> set[str]:
    """A download covers the species that it has rows of. One that is declared to hold all species
    covers those of the others too, but not across releases, between which names change, and not
    the sensitive ones, which eBird leaves out.
    """
    peers = [record]
    if record["options"]["all_species"] and not record["limited"]:
        peers += [
            r for r in records if r["release"] == record["release"] and not r["named"]["sensitive"]
        ]
    return {names[0] for peer in peers for names in peer["species"] if names}


def gap_warnings(records: list[Record]) -> list[str]:
    """What to know before these downloads are analysed together."""
    found = []
    covered = [(record, covered_species(record, records)) for record in records]
    everything = set().union(*(own for _, own in covered))
    if partial := [(record, own) for record, own in covered if own != everything]:
        names = (f"{r['observations']['name']} ({len(own):,} species)" for r, own in partial)
        undeclared = any(not (r["limited"] or r["options"]["all_species"]) for r, _ in partial)
        found.append(
            f"Some downloads do not cover all {len(everything):,} species of the store: "
            f"{listing(names)}. They give no zeros for the others."
            + " If one was not limited to some species, ingest it again with --all-species."
            * undeclared
        )
    releases = sorted({record["release"] for record in records if record["release"]})
    if len(releases) > 1:
        newest = (own for record, own in covered if record["release"] == releases[-1])
        older = sorted(everything.difference(*newest))
        kept = sum(r["checklists"]["kept"] for r in records if r["release"] != releases[-1])
        found.append(
            f"The store mixes the releases {listing(releases)}. {kept:,} checklists are in the "
            "older ones alone, and stay even if eBird has deleted them since. eBird renames and "
            "splits species between releases, and only a crosswalk joins two scientific names."
            + (f" Not in the newest release's downloads: {listing(older)}." if older else "")
        )
    return found
