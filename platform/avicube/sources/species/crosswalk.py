"""Applying the crosswalk to the species that the names alone gave."""

from collections import defaultdict
from dataclasses import dataclass, field

from avicube.sources.species.matching import Register
from avicube.sources.species.names import (
    CROSSWALK,
    SCIENTIFIC,
    WAYS,
    Concept,
    Entry,
    fold_label,
)
from avicube.sources.species.rules import Rule, Rules

_TIERS = 4  # of `_names`


@dataclass
class Applied:
    moved: dict[Entry, list[Rule]] = field(default_factory=dict)  # with the chain that it took
    parents: dict[Rule, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    daughters: dict[Rule, list[Concept]] = field(default_factory=dict)
    idle: dict[Rule, str] = field(default_factory=dict)  # with the cause


def apply_rules(register: Register, rules: Rules, sources: dict[str, list[Entry]]) -> Applied:
    homes = {entry: concept for concept in register.concepts for entry in concept.labels}
    applied = Applied(idle=dict.fromkeys(rules.all(), ""))
    chains = _match(rules, sources, homes, applied.idle)

    arriving: dict[str, list[Entry]] = defaultdict(list)
    spelling: dict[str, str] = {}
    for entry, chain in chains.items():
        if renames := [rule for rule in chain if not rule.split]:
            ((key, name),) = renames[-1].targets.items()
            arriving[key].append(entry)
            spelling.setdefault(key, name)
    # Every target is settled before any label moves, so that the rows' order cannot matter.
    targets = {key: _targets(register, spelling[key], arriving[key], homes) for key in arriving}
    renamed = {e for e, chain in chains.items() if _is_renamed(e, chain[0], homes[e])}
    made = {}
    for key, found in targets.items():
        if len(found) > 1:
            for entry in arriving[key]:
                cause = f"{spelling[key]} can be {' or '.join(map(str, found))}"
                applied.idle[chains.pop(entry)[-1]] = cause
            continue
        target = made[key] = found[0] if found else register.new(Concept(given=spelling[key]))
        for entry in arriving[key]:
            if entry in renamed and homes[entry] not in (target, *target.former):
                target.former.append(homes[entry])
            _move(entry, target, homes)
            applied.moved[entry] = chains[entry]

    for entry, chain in chains.items():
        for rule in chain:
            applied.idle.pop(rule, None)
        if chain[-1].split:
            applied.parents[chain[-1]].append(entry)
    for rule in filter(lambda rule: rule.split, rules.all()):
        applied.daughters[rule] = [
            concept
            for key, name in rule.targets.items()
            for concept in ([made[key]] if key in made else _named(register, name))
        ]
        _keep_whole(register, rule, applied, homes)
    return applied


def lend_traits(register: Register, rules: Rules, applied: Applied, tables: list[str]) -> None:
    """A trait table may have a species under an old name that no data source uses."""

    def rows(concept: Concept) -> set[str]:
        return {entry.table for entry in concept.entries if entry.table in tables}

    for rule in rules.of("").values():
        last = rules.chain(rule, "")[-1]
        old, new = _named(register, rule.old), _named(register, min(last.targets.values()))
        if last.split or len(old) != 1 or len(new) != 1 or old[0] in new[0].former:
            continue
        if new[0].labels and not old[0].labels and rows(old[0]) - rows(new[0]):
            new[0].former.append(old[0])
            applied.idle.pop(rule, None)


def _match(
    rules: Rules,
    sources: dict[str, list[Entry]],
    homes: dict[Entry, Concept],
    idle: dict[Rule, str],
) -> dict[Entry, list[Rule]]:
    """Each rule takes at most one label of a source: the one that has its name most directly."""
    claims: list[tuple[int, Rule, Entry]] = []
    by_number: list[tuple[int, Rule, Entry]] = []
    for source, entries in sources.items():
        named: dict[tuple[int, str], list[Entry]] = defaultdict(list)
        for entry in entries:
            for level, names in enumerate(_names(entry, homes[entry])):
                for key in {fold_label(name) for name in names if name}:
                    named[level, key].append(entry)
        for old, rule in rules.of(source).items():
            tier = next((tier for tier in range(_TIERS) if (tier, old) in named), None)
            if tier is None:
                continue
            found = [e for e in named[tier, old] if e.label == rule.old] or named[tier, old]
            if len(found) > 1:
                idle[rule] = f"{rule.old} can be {' or '.join(map(str, found))}"
            else:
                (by_number if tier == _TIERS - 1 else claims).append((tier, rule, found[0]))
    # A row for a count table's 4120 is not also meant for the BBS's.
    used = {rule for _, rule, _ in claims}
    claims += [claim for claim in by_number if claim[1] not in used]
    chains: dict[Entry, list[Rule]] = {}
    for _, rule, entry in sorted(claims, key=lambda claim: (not claim[1].scope, claim[0])):
        if entry in chains:
            idle[rule] = f"{entry} follows {chains[entry][0]} instead"
        else:
            chains[entry] = rules.chain(rule, entry.table)
    return {entry: chains[entry] for entry in homes if entry in chains}


def _names(entry: Entry, home: Concept) -> list[list[str]]:
    via = [entry.via.scientific, entry.via.english] if entry.via and entry.loose else []
    return [[entry.label], [entry.english], [home.scientific, *via], [*entry.aou, *entry.codes]]


def _named(register: Register, name: str, aou: bool = False) -> list[Concept]:
    sought = Entry("", name, aou=(name,) * aou, loose=True)
    return list(next(filter(None, (register.find(sought, way) for way in WAYS)), {}))


def _targets(
    register: Register, name: str, arriving: list[Entry], homes: dict[Entry, Concept]
) -> list[Concept]:
    """The species that `name` can mean. None means a new species of that name."""
    if own := [homes[entry] for entry in arriving if str(homes[entry]) == name]:
        return own[:1]
    found = _named(register, name, aou=any(entry.aou for entry in arriving))
    key = fold_label(name)
    if exact := [concept for concept in found if fold_label(concept.scientific) == key]:
        return exact[:1]
    if spelled := [concept for concept in found if str(concept) == name]:
        return spelled[:1]
    # Where it is another scientific name of the species that they are in, the user wants that one.
    inside = len(found) == 1 and any(homes[entry] is found[0] for entry in arriving)
    return [] if inside and register.find(Entry("", name, name), SCIENTIFIC) else found


def _is_renamed(entry: Entry, rule: Rule, home: Concept) -> bool:
    """Whether the label takes its species' traits along, which it must not after a wrong join."""
    return entry.way in ("", SCIENTIFIC) or fold_label(rule.old) == fold_label(home.scientific)


def _move(entry: Entry, target: Concept, homes: dict[Entry, Concept]) -> None:
    if homes[entry] is not target:
        homes[entry].entries.remove(entry)
        target.entries.append(entry)
        homes[entry] = target
    entry.way = CROSSWALK


def _keep_whole(
    register: Register, rule: Rule, applied: Applied, homes: dict[Entry, Concept]
) -> None:
    """Take counts from before a split out of any daughter that their names had joined."""
    whole, old = Concept(whole=True, former=applied.daughters[rule]), fold_label(rule.old)
    for entry in applied.parents.get(rule, []):
        home = homes[entry]
        # With no source named, a daughter's own name may be meant in either sense.
        certain = rule.scope or fold_label(entry.label) == old != fold_label(home.scientific)
        if certain and home in applied.daughters[rule]:
            _move(entry, whole, homes)
    if whole.entries:
        register.new(whole)
