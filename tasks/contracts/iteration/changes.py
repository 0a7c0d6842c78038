"""How much the value functions changed: the paper's measure of error."""

from collections.abc import Mapping, Sequence

import numpy as np

from tasks.arrays import Floats, stream
from tasks.contracts.bounds import gaps
from tasks.contracts.form.tables import Slopes, Tables
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.ending import Refined
from tasks.contracts.iteration.state import ContractJob
from tasks.contracts.leaf import queries
from tasks.job import Measures

SAMPLES = 1000


def relative_change(new: Floats, old: Floats) -> tuple[float, float]:
    """Eq. (33) of Renner and Scheidegger (2022), and the largest of its terms.

    As printed there, the root of the sum of squares is divided by the number of samples.
    """
    if not len(new):
        return np.nan, np.nan
    relative = np.abs(new - old) / (1 + np.abs(new))
    return float(np.linalg.norm(relative) / len(relative)), float(relative.max())


def of_hull(job: ContractJob, old: Sequence[Tables], refined: Refined) -> Measures:
    """In the directions in which its points were found: all of them, and the newest, which lie on
    the contract's paths.
    """
    economy, rng, found = job.model, stream(job.settings.seed, "changes"), {}
    pairs = [(a.points, b.points) for a, b in zip(old, refined.state.tables, strict=True)]
    for name in ("global", "path"):
        rises, values = [np.zeros(0)], [np.zeros(0)]
        for period, (before, now) in enumerate(pairs):
            first = len(before) if name == "path" and len(now) > len(before) else 0
            own = now[rng.integers(first, len(now), -(-SAMPLES // len(pairs)))] if len(now) else now
            normals = queries.normals_of(own.prices)
            reach = [
                gaps.reach(economy.program, table, own.nodes, normals) for table in (before, now)
            ]
            rises.append(economy.payoff_unit * (reach[1] - reach[0]))
            values.append(economy.payoffs(own.own_values(economy.program), period))
        found[name] = np.concatenate(values), np.concatenate(rises)
    return _sizes(job, found)


def of_gp(job: ContractJob, learnt: tuple[Slopes, Slopes]) -> Measures:
    """In its last step: at all its entries, and at some drawn from the
    contract's paths.
    """
    own, before = learnt
    values = job.model.payoffs(own.values)
    rises = values - job.model.payoffs(before.values)
    masses = own.masses + 1e-300
    drawn = (
        job.random("changes").choice(len(own), SAMPLES, p=masses / masses.sum())
        if len(own)
        else slice(0)
    )
    return _sizes(job, {"global": (values, rises), "path": (values[drawn], rises[drawn])})


def _sizes(job: ContractJob, samples: Mapping[str, tuple[Floats, Floats]]) -> Measures:
    """From values, and how much they rose."""
    found, stake = {"change": 0.0}, accuracy.money_at_stake(job.model)
    for name, (values, rises) in samples.items():
        sizes = relative_change(values, values - rises) if len(rises) else (0.0, 0.0)
        found[f"{name}_l2"], found[f"{name}_max"] = sizes
        found["change"] = max(
            found["change"], float(np.linalg.norm(rises) / max(len(rises), 1) / stake)
        )
    return found
