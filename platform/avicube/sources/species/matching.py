"""Joining tables of names, one after another, to the species of those before them."""

from collections import defaultdict
from collections.abc import Iterator

from avicube.sources.species.names import (
    CODE,
    ENGLISH,
    LABEL,
    SCIENTIFIC,
    WAYS,
    Concept,
    Entry,
    fold_code,
    fold_english,
    fold_label,
    fold_scientific,
    is_number,
)

Key = tuple[str, str]
Found = dict[Concept, Entry]  # with the entry that has the name

_AOU, _LISTED_AOU = "AOU number", "AOU number in a list"


class Register:
    def __init__(self) -> None:
        self.concepts: list[Concept] = []
        self.clashes: list[list[Entry]] = []  # labels of one source that name one species
        self.ambiguous: dict[Entry, list[Concept]] = {}
        self._index: dict[Key, Found] = {}
        self._deciding: dict[Key, str] = {}  # the taxonomy or code list that says what it means
        self._outranked: dict[Key, Entry] = {}  # what another list means by a code

    def find(self, entry: Entry, way: str) -> Found:
        found: Found = {}
        for key in _sought(entry, way):
            found = self._index.get(key, {}) | found
        return found

    def new(self, concept: Concept) -> Concept:
        self.concepts.append(concept)
        return concept

    def add(self, entries: list[Entry], deciding: bool = False) -> None:
        """Join a table. No two of its species become one. `deciding` tables come first."""
        groups = _same_species(entries)
        homes: dict[Entry, Concept] = {}
        taken: dict[Concept, Entry] = {}
        waiting = list(groups) if self.concepts else []
        for way in WAYS:
            claims = defaultdict(list)
            for entry in waiting:
                found = self.find(entry, way)
                found = {c: via for c, via in found.items() if _may_join(entry, c, way, deciding)}
                if len(found) == 1:
                    claims[next(iter(found))].append(entry)
                elif found:
                    self.ambiguous.setdefault(entry, list(found))
            for concept, rivals in claims.items():
                holder = taken.get(concept)
                if not holder and (winner := _best(rivals, concept)):
                    homes[winner], taken[concept] = concept, winner
                    winner.way, winner.via = way, self.find(winner, way)[concept]
                    self.ambiguous.pop(winner, None)
                if rivals[0].row is None and (holder or len(rivals) > 1):
                    self.clashes.append([holder, *rivals] if holder else rivals)
            claimed = {entry for rivals in claims.values() for entry in rivals}
            waiting = [entry for entry in waiting if entry not in claimed]

        self._note_twins([entry for entry in entries if entry.row is None])
        for entry, concept in homes.items():
            if entry.row is None:
                entry.rivals = list(self._rivals(entry, concept))
        for first, group in groups.items():
            concept = homes.get(first) or self.new(Concept())
            concept.entries += group
            for entry in group:
                self._enter(entry, concept, deciding)

    def _enter(self, entry: Entry, concept: Concept, deciding: bool) -> None:
        for key in _offered(entry):
            if self._deciding.get(key, entry.table) == entry.table:
                self._index.setdefault(key, {}).setdefault(concept, entry)
                if deciding:
                    self._deciding[key] = entry.table
            elif key[0] == CODE and concept not in self._index[key]:
                self._outranked.setdefault(key, entry)

    def _rivals(self, entry: Entry, concept: Concept) -> Iterator[str]:
        for way in (ENGLISH, CODE):
            found = self.find(entry, way)
            if found and concept not in found:
                yield f"its {way} is that of {' and '.join(map(str, found))}"
        for key in _sought(entry, CODE) if entry.way == CODE else []:
            if key in self._outranked:
                yield f"its code is also that of {self._outranked[key]}"

    def _note_twins(self, labels: list[Entry]) -> None:
        """Labels that differ only in spelling clash, whether or not another table has them."""
        twins = defaultdict(list)
        for entry in labels:
            twins[fold_label(entry.label)].append(entry)
        known = {entry for clash in self.clashes for entry in clash}
        self.clashes += [same for same in twins.values() if len(same) > 1 and set(same) - known]


def _same_species(entries: list[Entry]) -> dict[Entry, list[Entry]]:
    """A list may give a species several rows, as for its several codes. A source never does."""
    groups = defaultdict(list)
    for entry in entries:
        own = entry.row is None or not (entry.scientific or entry.english)
        name = fold_scientific(entry.scientific) or fold_english(entry.english)
        groups[entry.label if own else name].append(entry)
    return {group[0]: group for group in groups.values()}


def _may_join(entry: Entry, concept: Concept, way: str, deciding: bool) -> bool:
    """Two code lists, or two count tables, can mean different birds by `1` or `WREN`."""
    if way == LABEL or (way == CODE and deciding):
        if entry.scientific and concept.scientific:
            return False
        english = fold_english(entry.english), fold_english(concept.english)
        return not all(english) or english[0] == english[1]
    return True


def _best(rivals: list[Entry], concept: Concept) -> Entry | None:
    """Of several entries that claim a species, the only one that has its very name."""
    if len(rivals) == 1:
        return rivals[0]
    name = str(concept)
    best = [e for e in rivals if e.label == name]
    best = best or [e for e in rivals if fold_scientific(e.label) == fold_scientific(name)]
    return best[0] if len(best) == 1 else None


def _sought(entry: Entry, way: str) -> list[Key]:
    loose = [entry.label] if entry.loose else []
    if way == SCIENTIFIC:
        return [(way, fold_scientific(name)) for name in (entry.scientific, *loose) if name]
    if way == ENGLISH:
        return [(way, fold_english(name)) for name in (entry.english, *loose) if name]
    if way == CODE:
        codes = [fold_code(code) for code in (*entry.codes, *loose)]
        numbers = [(_AOU, fold_code(number)) for number in entry.aou]
        return [(kind, code) for kind in (CODE, _LISTED_AOU) for code in codes] + numbers
    return [(way, fold_label(name)) for name in (entry.english, *loose) if name]


def _offered(entry: Entry) -> list[Key]:
    """A number is a code only in the user's lists: EURING and AOU numbers collide."""
    listed = entry.row is not None
    codes = [code for code in entry.codes if listed or not is_number(code)]
    keys = [
        (SCIENTIFIC, fold_scientific(entry.scientific)),
        (ENGLISH, fold_english(entry.english)),
        *((CODE, fold_code(code)) for code in codes),
        *((_AOU, fold_code(number)) for number in entry.aou),
        *((_LISTED_AOU, fold_code(number)) for number in entry.aou if listed),
        *([(LABEL, fold_label(entry.label))] if entry.loose else []),
    ]
    return [key for key in keys if key[1]]
