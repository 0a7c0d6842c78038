"""Howard's steps for the bounds of an infinite horizon.

Solving a plane or a point gives a *rule*: its offset or value is a fixed part, plus weights times
those of a few linked entries. The rule stays true when those improve, so gains pass along the links
without any solve, and every step leaves valid bounds. The links also tell how much the bound on the
payoff *uses* each entry, and so which are worth solving again.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.contracts.bounds.entries import ROUNDING, block_chances
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.leaf.queries import guesses_of, no_guesses

SETTLED = 1e-9  # a step that gains less than this is the last
NEGLIGIBLE_USE = 1e-7
EVEN_SHARE = 0.1


@dataclass(frozen=True)
class Rules(Table):
    entries: Ints  # (n,): rows of the table
    fixed: Floats  # (n, 1) for planes, and (n, column) for points. NaN if there is no rule yet.
    reports: Ints  # (n, B)
    links: Ints  # (n, B, link)
    weights: Floats
    due: Floats  # (n,): the entry's use, summed over the iterations since it was solved
    guesses: Floats  # (n, B, k + K + S): its last menu, from which the next solve starts

    @classmethod
    def none(cls, economy: Economy, columns: int) -> "Rules":
        guesses, whole = no_guesses(economy, 0), np.zeros(0, dtype=np.int64)
        links = np.zeros((0, guesses.shape[1], economy.width + 2), dtype=np.int64)
        return cls(
            whole,
            np.zeros((0, columns)),
            links[..., 0],
            links,
            np.zeros(links.shape),
            np.zeros(0),
            guesses,
        )

    def for_entries(self, entries: Ints) -> "Rules":
        """Blank ones, shaped as these."""
        blank = Rules(
            *(
                np.zeros((len(entries), *own.shape[1:]), own.dtype)
                for own in self.columns().values()
            )
        )
        return replace(
            blank, entries=entries, fixed=blank.fixed + np.nan, guesses=blank.guesses + np.nan
        )

    def of_last(self, size: int, guesses: Floats) -> "Rules":
        """Blank ones for the last entries of a table of that size, which have these guesses."""
        return replace(self.for_entries(np.arange(size - len(guesses), size)), guesses=guesses)

    @classmethod
    def of(cls, entries: Ints, fixed: Floats, menus: Menus) -> "Rules":
        parts = menus.reports, menus.links, menus.link_weights
        return cls(entries, fixed, *parts, np.zeros(len(entries)), guesses_of(menus))

    def updated(self, solved: "Rules") -> "Rules":
        """Where a solve gave no rule, the old one stays, and waits its turn again."""
        has_rule = np.isfinite(solved.fixed[:, 0])
        old = replace(self, due=self.due * ~np.isin(self.entries, solved.entries))
        every = Rules.join([solved[has_rule], old, solved[~has_rule]])
        return every[np.unique(every.entries, return_index=True)[1]]

    def most_due(self, count: int) -> "Rules":
        waiting = np.argsort(-self.due, kind="stable")[:count]
        return self[np.sort(waiting[self.due[waiting] > NEGLIGIBLE_USE])]

    def without(self, dropped: Flags, offsets: Floats) -> "Rules":
        """For planes. What a rule took from a dropped plane becomes part of its fixed part."""
        lost, numbers = self.weights * dropped[self.links], np.maximum(np.cumsum(~dropped) - 1, 0)
        fixed = self.fixed + (lost * offsets[self.links]).sum(axis=(1, 2))[:, None]
        rules = replace(
            self,
            entries=numbers[self.entries],
            fixed=fixed,
            links=numbers[self.links],
            weights=self.weights - lost,
        )
        return rules[~dropped[self.entries]]


def most_steps(economy: Economy) -> int:
    """A plane's first offset can be many powers of ten too high."""
    return int(np.ceil(40 / (1 - economy.patience)))


def plane_rules(entries: Ints, menus: Menus) -> Rules:
    return Rules.of(
        entries, np.where(menus.solved, menus.unlinked + ROUNDING, np.nan)[:, None], menus
    )


def point_rules(economy: Economy, points: Points, entries: Ints, menus: Menus) -> Rules:
    """From solves against these points, each at the state of its entry."""
    columns = economy.program.columns[menus.nodes][..., None]
    linked = menus.link_weights * points.values[menus.links, columns]
    worth = menus.flow + economy.discount * (menus.assured - linked.sum(axis=2))
    chances = block_chances(economy, points.nodes[entries], menus.reports)
    fixed = np.einsum("ncb,nb->nc", chances, worth)
    return Rules.of(entries, np.where(menus.solved[:, None], fixed, np.nan), menus)


def lowered(planes: Planes, rules: Rules, steps: int) -> Planes:
    offsets, onward = planes.offsets.copy(), link_matrix(rules.links, rules.weights, len(planes))
    own = offsets[rules.entries]
    for _ in range(steps):
        before, own = own, np.fmin(own, rules.fixed[:, 0] + onward @ offsets)
        offsets[rules.entries] = own
        if (before - own).max(initial=0) < SETTLED:
            break
    return replace(planes, offsets=offsets)


def raised(economy: Economy, points: Points, rules: Rules, steps: int) -> Points:
    values, program = points.values.copy(), economy.program
    columns = program.columns[program.next_nodes[0, rules.reports]][..., None]
    cells, by_block = rules.links * values.shape[1] + columns, (-1, rules.links.shape[2])
    onward = link_matrix(cells.reshape(by_block), rules.weights.reshape(by_block), values.size)
    chances = economy.discount * block_chances(economy, points.nodes[rules.entries], rules.reports)
    own = values[rules.entries]
    for _ in range(steps):
        later = (onward @ values.ravel()).reshape(rules.reports.shape)
        before, own = own, np.fmax(own, rules.fixed + np.einsum("ncb,nb->nc", chances, later))
        values[rules.entries] = own
        if (own - before).max(initial=0) < SETTLED:
            break
    return replace(points, values=values)


def use_of_planes(
    economy: Economy, planes: Planes, rules: Rules, first: Menus, masses: Floats
) -> Floats:
    """How much the upper bounds of these first menus lean on each."""
    source = masses @ link_matrix(
        first.links, first.link_weights * first.solved[:, None, None], len(planes)
    )
    return _passed_on(economy, rules, rules.weights, source)


def use_of_points(
    economy: Economy, points: Points, rules: Rules, first: Menus, masses: Floats
) -> Floats:
    """Likewise. A threat counts too, though it is never carried out."""
    chances = block_chances(economy, points.nodes[rules.entries], rules.reports)
    own = chances[np.arange(len(rules)), economy.program.columns[points.nodes[rules.entries]]]
    weights = first.link_weights * first.solved[:, None, None] * _evened(first.weight)
    source = masses @ link_matrix(first.links, weights, len(points))
    return _passed_on(economy, rules, economy.discount * rules.weights * _evened(own), source)


def _evened(chances: Floats) -> Floats:
    return ((1 - EVEN_SHARE) * chances + EVEN_SHARE / max(chances.shape[1], 1))[:, :, None]


def _passed_on(economy: Economy, rules: Rules, weights: Floats, source: Floats) -> Floats:
    use, flow = source.copy(), source
    back = link_matrix(
        rules.links, weights * np.isfinite(rules.fixed[:, :1, None]), len(source)
    ).T.tocsr()
    for _ in range(most_steps(economy)):
        flow = back @ flow[rules.entries]
        use += flow
        if not 1e-3 * source.sum() < flow.sum() < 1e6 * source.sum():
            break
    return use


def link_matrix(links: Ints, weights: Floats, size: int) -> scipy.sparse.csr_array:
    """With a row for each row of `links`."""
    used = weights > 0
    ends = np.append(0, used.reshape(len(links), np.prod(links.shape[1:])).sum(axis=1).cumsum())
    return scipy.sparse.csr_array((weights[used], links[used], ends), (len(links), size))
