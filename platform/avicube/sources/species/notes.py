"""What the user must know about a join: doubts go with the species, and news is printed."""

import re
from collections import defaultdict
from collections.abc import Iterator

from avicube.errors import listing
from avicube.sources.species.crosswalk import Applied
from avicube.sources.species.matching import Register
from avicube.sources.species.names import (
    CROSSWALK,
    SCIENTIFIC,
    Concept,
    Entry,
    fold_english,
    fold_label,
    fold_scientific,
    short,
)
from avicube.sources.species.rules import Rule, Rules

_ALL = " (all in `avicube status --names`)"
_BRIEF = 6
_DOUBTS = "Check these joins, and confirm or undo them with a crosswalk:"
_APART = "Kept apart, unless a crosswalk joins them:"


class Notes:
    """Items under headings. Those of a heading that ends in a colon get a line each."""

    def __init__(self) -> None:
        self.items: dict[str, list[str]] = defaultdict(list)
        self.warnings: dict[Concept, list[str]] = defaultdict(list)

    def add(self, heading: str, item: str, *doubted: Concept) -> None:
        if item not in self.items[heading]:
            self.items[heading].append(item)
        for concept in doubted:
            if item not in self.warnings[concept]:
                self.warnings[concept].append(item)

    def news(self, told: dict[str, list[str]]) -> list[str]:
        lines = []
        for heading in sorted(self.items, key=lambda heading: heading.endswith(":")):
            old = set(told.get(heading, ()))
            new = [item for item in self.items[heading] if item not in old]
            if new and heading.endswith(":"):
                lines += [heading, *(f"  {item}" for item in new)]
            elif new:
                count = f"{len(new):,} more" if old else f"{len(new):,}"
                rest = _ALL if len(new) > _BRIEF and heading.startswith("Names") else ""
                lines.append(f"{heading}, {count}: {listing(new, _BRIEF)}{rest}.")
        return lines


def note_joins(notes: Notes, species: list[Concept], trait_tables: list[str], alone: bool) -> None:
    for concept in species:
        for entry in concept.labels:
            source = short(entry.table)
            if len(concept.entries) == 1 and entry.way != CROSSWALK and not alone:
                notes.add(f"Names of {source} that join no other source or list", entry.label)
            if entry.way in ("", CROSSWALK):
                continue
            if differing := _difference(entry, concept):
                text, doubt = differing
                if doubt:
                    notes.add(_DOUBTS, text, concept)
                else:
                    notes.add("Joined, though the names differ a little:", text)
            elif entry.way != SCIENTIFIC and len(concept.entries) > 1:
                pair = f"{entry.label} = {concept}" if entry.label != str(concept) else entry.label
                notes.add(f"Names of {source} joined by {entry.way}", pair)
        rows = [entry for entry in concept.entries if entry.table in trait_tables]
        told = {(entry.scientific, entry.english) for entry in concept.labels}
        for entry in rows:
            # Not a warning: the species' counts do not depend on it.
            new = entry.way and (entry.scientific, entry.english) not in told
            if new and (differing := _difference(entry, concept)):
                notes.add("Traits taken from a row with another name:", differing[0])


def _difference(entry: Entry, concept: Concept) -> tuple[str, bool] | None:
    """How a joined entry's names differ from its species', and whether that is a real doubt."""
    # A bare label stands for the row that it matched, which may be of an older taxonomy.
    named = entry if entry.scientific or entry.aou or not entry.via else entry.via
    scientific, english = named.scientific, entry.english or named.english
    pair = fold_scientific(scientific), fold_scientific(concept.scientific)
    renamed = all(pair) and pair[0] != pair[1]
    pair = fold_english(english), fold_english(concept.english)
    reworded = all(pair) and pair[0] != pair[1]
    rivals = entry.rivals if renamed or reworded or not entry.scientific else []
    if not (renamed or reworded or rivals):
        return None
    through = f", through {named}," if named is not entry and (renamed or reworded) else ""
    own = f" ({concept.english})" if concept.english else ""
    text = f"{entry}{through} is joined by {entry.way} to {concept}{own}"
    causes = list(rivals)
    if renamed and _epithet(scientific) != _epithet(concept.scientific):
        causes.insert(0, "the scientific names differ in more than the genus")
    if reworded and _plain(english) != _plain(concept.english):
        causes.insert(0, "the English names differ")
    if causes:
        text += f", but {' and '.join(causes)}, so the two may not cover the same birds"
    return f"{text}.", bool(causes)


def _epithet(name: str) -> list[str]:
    """Without the ending, which follows the gender of the genus."""
    return [re.sub(r"(us|um|a|is|e|ii|i)$", "", w) for w in re.split(r"[\s_]+", name.lower())[1:]]


def _plain(english: str) -> str:
    return fold_english(re.sub(r"\(.*?\)", "", english))


def note_refusals(notes: Notes, register: Register, homes: dict[Entry, Concept]) -> None:
    for clash in register.clashes:
        apart = list(dict.fromkeys(homes[entry] for entry in clash))
        if len(apart) > 1 and any(entry.way != CROSSWALK and not entry.via for entry in clash):
            labels = " and ".join(repr(entry.label) for entry in clash)
            text = f"{labels} of {short(clash[0].table)} seem to be one species."
            notes.add(_APART, f"{text} Each may have only a part of its counts.", *apart)
    for entry, concepts in register.ambiguous.items():
        if entry.row is None and entry.way != CROSSWALK:
            notes.add(_APART, f"{entry} is ambiguous: it can be {' or '.join(map(str, concepts))}.")


def note_crosswalk(
    notes: Notes, register: Register, applied: Applied, rules: Rules, homes: dict[Entry, Concept]
) -> None:
    spellings = {entry for clash in register.clashes for entry in clash} & applied.moved.keys()
    for entry in applied.moved:
        if str(homes[entry]) != entry.label:
            heading = f"Names of {short(entry.table)} changed by the crosswalk"
            notes.add(heading, f"{entry.label} = {homes[entry]}")
    for concept in dict.fromkeys(homes[entry] for entry in applied.moved):
        for text in _lump(concept, applied, rules, spellings):
            notes.add("Lumps:", text)
    for rule, daughters in applied.daughters.items():
        parents = [homes[entry] for entry in applied.parents.get(rule, [])]
        if parents:
            notes.add("Splits:", _split(rule, applied.parents[rule]), *parents, *daughters)
    for rule, cause in applied.idle.items():
        if cause:
            notes.add("Crosswalk rows not applied:", f"{rule} ({rule.file}): {cause}.")
        else:
            notes.add(f"Crosswalk rows of {rule.file} that match nothing in the store", str(rule))


def _lump(concept: Concept, applied: Applied, rules: Rules, spellings: set[Entry]) -> Iterator[str]:
    """Its members in each source. `spellings` are second names of one bird, and so no members."""
    own: dict[str, list[Entry]] = defaultdict(list)
    for entry in concept.labels:
        own[entry.table].append(entry)
    chains = (applied.moved[entry] for entry in concept.labels if entry in applied.moved)
    ends = {key for chain in chains for rule in chain for key in rule.targets}
    # Whether the lump's name is also a member's. If not, a source with that name has all of it.
    native = {entry for entry in concept.labels if entry not in applied.moved}
    native |= {e for e in concept.labels if fold_label(e.label) == fold_label(str(concept))}
    kept = any(len(labels) > 1 and native & set(labels) for labels in own.values())
    widest = max(([e for e in labels if e not in spellings] for labels in own.values()), key=len)
    for source, labels in own.items():
        names = sorted(entry.label for entry in labels)
        if len(labels) > 1:
            yield f"{concept} is {' + '.join(names)} in {short(source)}."
        listed = [
            rule.old
            for old, rule in rules.of(source).items()
            if not rule.split and old not in ends and ends & rule.targets.keys()
        ]
        members = max(listed, [entry.label for entry in widest], key=len)
        if len(labels) < len(members) and (kept or not native & set(labels)):
            yield (
                f"Of the members of {concept} ({listing(sorted(members))}), {short(source)} has "
                f"only {listing(names)}, so its counts may cover fewer birds."
            )


def _split(rule: Rule, parents: list[Entry]) -> str:
    others = [name for key, name in rule.targets.items() if key != fold_label(rule.old)]
    sources = listing(dict.fromkeys(short(entry.table) for entry in parents))
    text = (
        f"{rule.old} is split into {' and '.join(rule.targets.values())}. Its old counts cannot "
        f"be divided, so it stays one species in {sources}, not comparable with any daughter. "
    )
    if len(others) < len(rule.targets) and not rule.scope:
        text += (
            "One daughter keeps the name, which may thus mean either: say in the crosswalk's "
            "source column which data are from before the split. "
        )
    rows = " and ".join(f"'{name},{rule.old}'" for name in others)
    text += f"To lump the daughters instead, add the from,to row{'s' * (len(others) > 1)} {rows}"
    kept = "; the daughter that keeps the name needs none" * (len(others) < len(rule.targets))
    return f"{text}{kept}."
