"""Howard's steps for the bounds of an infinite horizon.

Solving a plane or a point gives a *rule*. A point's value is a fixed part, plus weights times those
of a few linked points. A plane's offset is a fixed part plus each block's best option, and each
option has a term and links of its own. The rule stays true when the linked entries improve, so
gains pass along the links without any solve, and every step leaves valid bounds. The links also
tell how much the bound on the payoff *uses* each entry, and so which are worth solving again.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.contracts.bounds.entries import ROUNDING, block_chances
from tasks.contracts.bounds.seeds import with_dead_ends
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points
from tasks.contracts.leaf.problem import Menus, empty_menus
from tasks.contracts.leaf.queries import guesses_of, in_directions

SETTLED = 1e-9  # a step that gains less than this is the last
LOWEST = -1e100  # the offsets of a node without a contract fall for ever
NEGLIGIBLE_USE = 1e-7
EVEN_SHARE = 0.1


@dataclass(frozen=True)
class Rules(Table):
    entries: Ints  # (n,): rows of the table
    fixed: Floats  # (n, 1) for planes, and (n, column) for points. NaN if there is no rule yet.
    # Links come in G groups. For a plane those are each block's options, and for a point branches.
    terms: Floats  # (n, G): of a plane's options
    reports: Ints  # (n, G): of a point's branches
    chances: Floats  # (n, G): of the option or the branch, given its report
    links: Ints  # (n, G, link)
    weights: Floats
    due: Floats  # (n,): the entry's use, summed over the iterations since it was solved
    guesses: Floats  # its last menu, from which the next solve starts

    @classmethod
    def none(cls, economy: Economy) -> tuple["Rules", "Rules"]:
        """Of planes, and of points."""
        nodes, program = np.zeros(0, dtype=np.int64), economy.program
        asked = in_directions(economy, nodes, np.zeros((0, economy.width + 1)))
        menus = empty_menus(program, asked._replace(relaxed=True), economy.most_blocks)
        return plane_rules(economy, nodes, menus), point_rules(
            economy, Points.none(program), nodes, menus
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
        """For planes. What a rule took from a dropped plane becomes part of a term."""
        lost, numbers = self.weights * dropped[self.links], np.maximum(np.cumsum(~dropped) - 1, 0)
        rules = replace(
            self,
            entries=numbers[self.entries],
            terms=self.terms + (lost * offsets[self.links]).sum(axis=2),
            links=numbers[self.links],
            weights=self.weights - lost,
        )
        return rules[~dropped[self.entries]]


def most_steps(economy: Economy) -> int:
    """A plane's first offset can be many powers of ten too high."""
    return int(np.ceil(40 / (1 - economy.patience)))


def plane_rules(economy: Economy, entries: Ints, menus: Menus) -> Rules:
    (count, blocks, options, links), guesses = (
        menus.plane_links.shape,
        guesses_of(economy.program, menus),
    )
    groups, (rows, deals) = (count, blocks * options), np.nonzero(menus.deal_blocks >= 0)
    chances = np.zeros(menus.option_terms.shape)
    if options:
        chances[rows, menus.deal_blocks[rows, deals], menus.options[rows, deals]] = (
            menus.deal_chances[rows, deals]
        )
    return Rules(
        entries=entries,
        fixed=np.where(menus.solved, menus.unlinked + ROUNDING, np.nan)[:, None],
        terms=menus.option_terms.reshape(groups),
        reports=np.zeros((count, 0), dtype=np.int64),
        chances=chances.reshape(groups),
        links=menus.plane_links.reshape(*groups, links),
        weights=menus.plane_weights.reshape(*groups, links),
        due=np.zeros(count),
        guesses=guesses,
    )


def point_rules(economy: Economy, points: Points, entries: Ints, menus: Menus) -> Rules:
    """From solves against these points, each at the state of its entry."""
    nodes, columns = points.nodes[entries], economy.program.columns[menus.nodes][..., None]
    reports = np.take_along_axis(menus.reports, menus.branch_blocks, axis=1)
    linked = menus.branch_chances * (menus.link_weights * points.values[menus.links, columns]).sum(
        axis=2
    )
    fixed = np.einsum("ncb,nb->nc", block_chances(economy, nodes, menus.reports), menus.earned)
    fixed -= economy.discount * np.einsum(
        "nch,nh->nc", block_chances(economy, nodes, reports), linked
    )
    return Rules(
        entries=entries,
        fixed=np.where(menus.solved[:, None], fixed, np.nan),
        terms=np.zeros((len(entries), 0)),
        reports=np.where(menus.branch_blocks < 0, -1, reports),
        chances=menus.branch_chances,
        links=menus.links,
        weights=menus.link_weights,
        due=np.zeros(len(entries)),
        guesses=guesses_of(economy.program, menus),
    )


def lowered(economy: Economy, planes: Planes, rules: Rules, steps: int) -> Planes:
    offsets, options = planes.offsets.copy(), economy.program.signal_chances.shape[1]
    by_group = (-1, *rules.links.shape[1 + (options > 1) :])
    onward = link_matrix(
        rules.links.reshape(by_group), rules.weights.reshape(by_group), len(planes)
    )
    own, fixed = (
        offsets[rules.entries],
        rules.fixed[:, 0] + rules.terms.sum(axis=1) * (options == 1),
    )
    for _ in range(steps):
        later = onward @ offsets
        if options > 1:
            later = (later + rules.terms.ravel()).reshape(len(own), economy.most_blocks, options)
            later = later.max(axis=2).sum(axis=1)
        before, own = own, np.fmin(own, np.maximum(fixed + later, LOWEST))
        offsets[rules.entries] = own
        if (before - own).max(initial=0) < SETTLED:
            break
    return with_dead_ends(economy, replace(planes, offsets=offsets))


def raised(economy: Economy, points: Points, rules: Rules, steps: int) -> Points:
    values, program = points.values.copy(), economy.program
    columns = program.columns[economy.node_after[0, rules.reports]][..., None]
    cells, by_branch = rules.links * values.shape[1] + columns, (-1, rules.links.shape[2])
    onward = link_matrix(cells.reshape(by_branch), rules.weights.reshape(by_branch), values.size)
    chances = economy.discount * block_chances(economy, points.nodes[rules.entries], rules.reports)
    own, chances = values[rules.entries], chances * rules.chances[:, None]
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
    own = plane_rules(economy, np.arange(len(masses)), first)
    weights = own.weights * (own.chances * first.solved[:, None])[..., None]
    source = masses @ link_matrix(own.links, weights, len(planes))
    return _passed_on(economy, rules, rules.weights * rules.chances[..., None], source)


def use_of_points(
    economy: Economy, points: Points, rules: Rules, first: Menus, masses: Floats
) -> Floats:
    """Likewise. A threat counts too, though it is never carried out."""
    chances = block_chances(economy, points.nodes[rules.entries], rules.reports)
    own = chances[np.arange(len(rules)), economy.program.columns[points.nodes[rules.entries]]]
    odds = np.take_along_axis(first.weight, first.branch_blocks, axis=1) * first.branch_chances
    weights = first.link_weights * first.solved[:, None, None] * _evened(odds)
    source = masses @ link_matrix(first.links, weights, len(points))
    later = economy.discount * rules.weights * _evened(own * rules.chances)
    return _passed_on(economy, rules, later, source)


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
