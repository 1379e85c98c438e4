"""Which species each download speaks for."""

from typing import Any

from avicube.errors import listing


def covered_species(download: dict[str, Any], downloads: list[dict[str, Any]]) -> set[str]:
    """A download covers the species that it has rows of. One that is declared to hold all species
    covers those of the others too, but not across releases, between which names change.
    """
    peers = [download]
    if download["options"]["all_species"]:
        peers = [other for other in downloads if other["release"] == download["release"]]
    return {names[0] for peer in peers for names in peer["species"] if names}


def gap_warnings(records: list[dict[str, Any]]) -> list[str]:
    """What to know before these downloads are analysed together."""
    found = []
    covered = [covered_species(record, records) for record in records]
    everything = set().union(*covered)
    partial = [
        f"{record['observations']['name']} ({len(own):,} species)"
        for record, own in zip(records, covered, strict=True)
        if own != everything
    ]
    if partial:
        found.append(
            f"Some downloads do not cover all {len(everything):,} species of the store: "
            f"{listing(partial)}. They give no zeros for the others. If a download was not "
            "limited to some species, ingest it again with --all-species."
        )
    releases = sorted({record["release"] for record in records if record["release"]})
    if len(releases) > 1:
        newest = (
            own for r, own in zip(records, covered, strict=True) if r["release"] == releases[-1]
        )
        older = sorted(everything.difference(*newest))
        found.append(
            f"The store mixes the releases {listing(releases)}. eBird renames and splits species "
            "between releases, and avicube joins them by scientific name alone."
            + (f" Not in the newest release's downloads: {listing(older)}." if older else "")
        )
    return found
