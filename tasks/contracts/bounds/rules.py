"""How each entry of a bound's tables rests on the entries of the next period.

Solving a plane or a point gives a rule: its offset or value is a fixed part, plus weights times
those of a few linked entries. The rule stays true when those improve, so gains pass along the
links without any solve (Howard's improvement), and every sweep leaves valid bounds.

Entries are numbered through all of a bound's tables, by period and then by group of types.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from tasks.arrays import Flags, Floats, Ints, Table

NEGLIGIBLE_USE = 1e-7


@dataclass(frozen=True)
class Rules(Table):
    entries: Ints  # (n,), rising
    fixed: Floats  # (n,) for planes, and (n, d) for points
    links: Ints  # (n, report, link)
    weights: Floats  # (n, report, link)
    due: Floats  # (n,): the entry's use, summed over the iterations since it was solved

    def matrix(self, size: int, factors: Floats | float = 1.0) -> scipy.sparse.csr_array:
        """(rule, entry): the weights, times factors for each rule and report."""
        return link_matrix(self.links, self.weights * factors, size)

    def renumbered(self, numbers: Ints) -> "Rules":
        return replace(self, entries=numbers[self.entries], links=numbers[self.links])

    def unlinked(self) -> "Rules":
        """Enough to tell which entries are due, in a small part of the bytes."""
        return replace(self, links=self.links[:, :, :0], weights=self.weights[:, :, :0])

    def updated(self, solved: Sequence["Rules"]) -> "Rules":
        """With these new rules. That of a failed solve is infinite, and replaces none."""
        both = Rules.join([*solved, self])
        has_failed = np.isinf(both.fixed).any(axis=tuple(range(1, both.fixed.ndim)))
        order = np.argsort(has_failed, kind="stable")
        rules = both[order[np.unique(both.entries[order], return_index=True)[1]]]
        rules.due[np.isin(rules.entries, both.entries[: len(both) - len(self)])] = 0
        return rules

    def completed(self, values: Floats) -> "Rules":
        """With a rule for every entry that lacks one, which keeps its value until it is due."""
        new = np.setdiff1d(np.arange(len(values)), self.entries)
        weights = np.zeros((len(new), *self.links.shape[1:]))
        links = weights.astype(np.int64)
        return self.updated([Rules(new, values[new], links, weights, np.zeros(len(new)))])

    def most_due(self, size: int, count: int) -> Ints:
        """Of `size` entries, all without a rule, and the `count` that have waited longest."""
        waiting = np.argsort(-self.due, kind="stable")[:count]
        waiting = waiting[self.due[waiting] > NEGLIGIBLE_USE]
        return np.union1d(np.setdiff1d(np.arange(size), self.entries), self.entries[waiting])

    def use(self, source: Floats, onward: scipy.sparse.csr_array, sweeps: int) -> Floats:
        """How much the bound leans on each entry, if it leans on `source` directly."""
        use, backward = source, onward.T.tocsr()
        for _ in range(sweeps):
            before, use = use, np.minimum(source + backward @ use[self.entries], 1e6)
            if (use - before).sum() < 1e-3 * source.sum():
                break
        return use

    def without(self, dropped: Flags, offsets: Floats) -> "Rules":
        """For planes. What a rule took from a dropped plane becomes part of its fixed part."""
        lost = self.weights * dropped[self.links]
        fixed = self.fixed + (lost * offsets[self.links]).sum(axis=(1, 2))
        rules = replace(self, fixed=fixed, weights=self.weights - lost)[~dropped[self.entries]]
        return rules.renumbered(np.maximum(np.cumsum(~dropped) - 1, 0))


def no_rules(types: int, dimension: int, fixed: tuple[int, ...]) -> Rules:
    links = (0, types, dimension + 2)
    entries, none = np.zeros(0, dtype=np.int64), np.zeros(links, dtype=np.int64)
    return Rules(entries, np.zeros((0, *fixed)), none, np.zeros(links), np.zeros(0))


def firsts_of(tables: Sequence[Table]) -> Ints:
    """The number of each table's first entry, and lastly the count of all."""
    return np.cumsum([0, *map(len, tables)])


def after_growth(rules: Rules, old: Sequence[Table], new: Sequence[Table]) -> Rules:
    """Numbered for tables to which entries were appended."""
    shifts = np.repeat((firsts_of(new) - firsts_of(old))[:-1], list(map(len, old)))
    return rules.renumbered(np.arange(len(shifts)) + shifts)


def link_matrix(links: Ints, weights: Floats, size: int) -> scipy.sparse.csr_array:
    """With a row for each row of `links`."""
    used = weights > 0
    ends = np.append(0, used.reshape(len(links), np.prod(links.shape[1:])).sum(axis=1).cumsum())
    return scipy.sparse.csr_array((weights[used], links[used], ends), (len(links), size))
