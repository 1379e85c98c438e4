"""One species list for all sources, made afresh from their labels and the user's lists."""

from collections import defaultdict
from typing import Any

from avicube.sources.species import stored
from avicube.sources.species.crosswalk import apply_rules, lend_traits
from avicube.sources.species.matching import Register
from avicube.sources.species.names import (
    ALONE,
    CODE,
    CROSSWALK,
    WAYS,
    Concept,
    Entry,
    fold_scientific,
    short,
    source_entries,
)
from avicube.sources.species.notes import Notes, note_crosswalk, note_joins, note_refusals
from avicube.sources.species.rules import Rules
from avicube.store.manifest import Store


def rejoin(writer: Store) -> list[str]:
    """Set the manifest's species. Returns the lines that the user has not been told before."""
    records = writer.manifest["sources"]
    sources = {name: source_entries(name, records[name]) for name in sorted(records)}
    sources = {name: entries for name, entries in sources.items() if entries}
    lists = stored.stored_lists(writer)[::-1]
    crosswalks = [one for one in lists if one["kind"] == stored.CROSSWALK]
    rules = Rules(
        (one["name"], *row) for one in crosswalks for row in stored.read_list(writer, one).rows()
    )
    named = [one for one in lists if one not in crosswalks and sources]
    register = _register(writer, sources, named)
    applied = apply_rules(register, rules, sources)
    traits = [one["name"] for one in named if one["kind"] == stored.TRAITS]
    lend_traits(register, rules, applied, traits)
    species = [concept for concept in register.concepts if concept.labels]
    _name(species)

    notes, homes = Notes(), {entry: concept for concept in species for entry in concept.labels}
    note_joins(notes, species, traits, alone=len(sources) + len(named) < 2)
    note_refusals(notes, register, homes)
    if sources:
        note_crosswalk(notes, register, applied, rules, homes)
    taxa = {c.name: _taxon(c, register, notes.warnings[c]) for c in sorted(species, key=str)}
    for table in traits if len(sources) + len(named) > 2 else []:
        for name in (name for name, taxon in taxa.items() if table not in taxon["rows"]):
            notes.add(f"Species with no row in {table}", name)

    news = notes.news(writer.manifest.get("species_notes", {}))
    writer.manifest["species"], writer.manifest["species_notes"] = taxa, dict(notes.items)
    return news


def _register(
    store: Store, sources: dict[str, list[Entry]], lists: list[dict[str, Any]]
) -> Register:
    """Join the tables in the order in which they may name a species."""
    tables: list[tuple[int, int, list[Entry]]] = []
    for one in lists:
        entries = stored.list_entries(one["name"], stored.read_list(store, one, names_only=True))
        # Names of no stated kind cannot be looked up, so they are sought among all the others.
        loose = any(entry.loose for entry in entries)
        tables.append((0 if one["kind"] != stored.TRAITS else 6 if loose else 3, 0, entries))
    for name, entries in sources.items():
        record = store.manifest["sources"][name]
        if record.get("kind") == "bbs":
            tables.append((2, -record.get("years", [0])[-1], entries))  # the newest release first
        elif any(entry.scientific for entry in entries):
            tables.append((1 if name == "ebird" else 4, 0, entries))
        else:
            tables.append((5, 0 if name == "ebird" else 1, entries))
    register = Register()
    for rank, _, entries in sorted(tables, key=lambda table: table[:2]):
        register.add(entries, deciding=rank == 0)
    return register


def _name(species: list[Concept]) -> None:
    """Give each species a name of its own. The better known of two keeps the plain one."""
    taken: set[str] = set()
    for concept in sorted(species, key=lambda concept: (concept.whole, not concept.scientific)):
        name = str(concept)
        while name in taken:
            name += " sensu lato" if concept.whole else f" ({short(concept.labels[0].table)})"
        concept.name = name
        taken.add(name)


def _taxon(concept: Concept, register: Register, warnings: list[str]) -> dict[str, Any]:
    labels: dict[str, list[str]] = defaultdict(list)
    ways: dict[str, dict[str, str]] = defaultdict(dict)
    for entry in sorted(concept.labels, key=lambda entry: (entry.table, entry.label)):
        labels[entry.table].append(entry.label)
        ways[entry.table][entry.label] = _way(entry, concept)
    lump = any(len(own) > 1 for own in labels.values())
    # An old name that still has counts of its own is no alias.
    gone = [former for former in concept.former if not (former.labels or concept.whole)]
    vacated = [entry for former in gone for entry in former.entries]
    english = concept.english or next((entry.english for entry in vacated if entry.english), "")
    if concept.given and lump and len({e.english for e in concept.labels if e.english}) > 1:
        english = ""  # no member's name is the whole's
    aliases = {name for e in (*concept.entries, *vacated) for name in _aliases(e, register)}
    return {
        "common_name": english or concept.name,
        "aliases": sorted(aliases - {"", concept.name, english}),
        "labels": dict(labels),
        "warnings": warnings,
        "joined_by": dict(ways),
        "rows": _rows(concept, lump),
    }


def _way(entry: Entry, concept: Concept) -> str:
    if entry.way == CROSSWALK:
        return CROSSWALK
    if len(concept.entries) == 1:
        return ALONE
    # The first entry of a species joined nothing: the others joined it.
    ways = {entry.way} if entry.way else {other.way for other in concept.entries}
    return next((way for way in (*WAYS, CROSSWALK) if way in ways), ALONE)


def _aliases(entry: Entry, register: Register) -> list[str]:
    def outranked(code: str) -> bool:
        found = register.find(Entry("", code, codes=(code,)), CODE)
        return entry.row is not None and not any(entry in other.entries for other in found)

    codes = [code for code in entry.codes if not outranked(code)]
    return [entry.label, entry.scientific, entry.english, *codes, *entry.aou]


def _rows(concept: Concept, lump: bool) -> dict[str, list[int]]:
    """By list, the rows that must agree on a trait for the species to have it."""

    def listed(concepts: list[Concept]) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for entry in (entry for one in concepts for entry in one.entries):
            if entry.row is not None:
                rows[entry.table].append(entry.row)
        return dict(rows)

    name = fold_scientific(concept.name)
    member = any(e.way != CROSSWALK or fold_scientific(e.label) == name for e in concept.labels)
    if lump and member:  # its own rows describe only one member
        return listed([concept, *concept.former])
    return listed(concept.former) | listed([concept])
