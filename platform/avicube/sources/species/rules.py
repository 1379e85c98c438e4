"""The rows of the user's crosswalks, as rules that do not contradict each other."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from avicube.errors import InputError
from avicube.sources.species.names import fold_label
from avicube.store.manifest import PANELS


@dataclass(eq=False)
class Rule:
    """All that one crosswalk says of a name. With several targets it is a split."""

    file: str
    old: str
    scope: str  # a source, or "" for all of them
    targets: dict[str, str] = field(default_factory=dict)  # by their folded names

    @property
    def split(self) -> bool:
        return len(self.targets) > 1

    def __str__(self) -> str:
        scope = f" in {self.scope}" if self.scope else ""
        return f"{self.old} -> {' + '.join(self.targets.values())}{scope}"


class Rules:
    def __init__(self, rows: Iterable[tuple[str, str, str, str]]) -> None:
        """From rows of file, from, to and source, with the latest crosswalk first."""
        self._rules: dict[tuple[str, str], Rule] = {}
        for file, old, new, source in rows:
            scope = scope_of(source)
            rule = self._rules.setdefault((scope, fold_label(old)), Rule(file, old, scope))
            if rule.file == file:
                rule.targets.setdefault(fold_label(new), new)
        self._rules = {key: rule for key, rule in self._rules.items() if not self._undone(rule)}
        for scope in {scope for scope, _ in self._rules}:
            for rule in self.of(scope).values():
                self.chain(rule, scope)

    def all(self) -> list[Rule]:
        return list(self._rules.values())

    def of(self, source: str) -> dict[str, Rule]:
        """The rules for a source by their folded old names: its own, then the general ones."""
        found: dict[str, Rule] = {}
        for wanted in (scope_of(source), ""):
            for (scope, old), rule in self._rules.items():
                if scope == wanted:
                    found.setdefault(old, rule)
        return found

    def chain(self, rule: Rule, source: str) -> list[Rule]:
        """The rule, and those that rename its result again, as far as any split."""
        chain, scope = [rule], scope_of(source)
        while not chain[-1].split:
            (target,) = chain[-1].targets
            following = self._get(scope, target)
            if following is None or following is chain[-1]:
                break
            if following in chain:
                rows = "; ".join(f"{step} ({step.file})" for step in chain)
                raise InputError(
                    f"The crosswalk goes round in a circle: {rows}. A new name is looked up "
                    "again, so keep only the rows that lead to the name that you want."
                )
            chain.append(following)
        return chain

    def _get(self, scope: str, old: str) -> Rule | None:
        return self._rules.get((scope, old)) or self._rules.get(("", old))

    def _undone(self, rule: Rule) -> bool:
        """A split no longer matters once every daughter is lumped under the parent's name."""
        parent = fold_label(rule.old)
        back = [self._get(rule.scope, daughter) for daughter in rule.targets if daughter != parent]
        return rule.split and all(one and list(one.targets) == [parent] for one in back)


def scope_of(source: str) -> str:
    return source.strip().casefold().removeprefix(PANELS).removeprefix("panel ")
