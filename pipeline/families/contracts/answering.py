"""Finds one period's menus for a simulation: in this process, or as a graph on a cluster."""

import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from distributed import KilledWorker

from model_specs import InputNotice
from pipeline.cluster.choice import Where
from pipeline.cluster.processes import DEFAULT_WORKERS
from pipeline.engine.graph import Graph
from pipeline.engine.loop import explaining_the_cluster, new_token
from pipeline.engine.runners import OnCluster
from tasks.contracts.iteration.state import ContractJob
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths import panels
from tasks.contracts.paths.walker import Histories
from tasks.contracts.policy import Policy
from tasks.errors import RunError

FEW_STATES = 256  # in a period. Up to here each is solved, and a cluster would only delay it.


Cell = tuple[Histories, bool]  # and whether their menus may be mixed
Spread = Callable[[Policy, list[Cell]], list[Menus]]


@contextmanager
def answering(
    job: ContractJob, where: Where, store: Path, *, exact: bool
) -> Iterator[Callable[[Policy, Histories], Menus]]:
    """Gives a function for a policy's menus after some histories."""

    def answer(policy: Policy, histories: Histories) -> Menus:
        if len(histories) <= FEW_STATES:
            return panels.answer_cell(job, policy, histories, False)
        mixes = policy.can_mix and not exact
        cells = panels.cells(histories, mixes=mixes)
        parts = spread(policy, [(histories[rows], mixes) for rows in cells])
        return Menus.join(parts).select(np.argsort(np.concatenate(cells)))

    with _on_threads(job) if where == Where() else _on_cluster(job, where, store) as spread:
        yield answer


@contextmanager
def _on_threads(job: ContractJob) -> Iterator[Spread]:
    """Compiled code runs side by side in them, and they cost nothing to start."""
    # A rescue silences warnings for a while, and two at once could leave them silenced.
    with warnings.catch_warnings(), ThreadPoolExecutor(DEFAULT_WORKERS) as threads:
        yield lambda policy, cells: list(
            threads.map(lambda cell: panels.answer_cell(job, policy, *cell), cells)
        )


@contextmanager
def _on_cluster(job: ContractJob, where: Where, store: Path) -> Iterator[Spread]:
    def spread(policy: Policy, cells: list[Cell]) -> list[Menus]:
        graph = Graph(job, new_token(), pool.batches())
        shared = graph.data("policy", policy)
        parts = [
            graph.add("panel", (i,), panels.answer_cell, shared, *cell)
            for i, cell in enumerate(cells)
        ]
        last = graph.add("gather", (), panels.gathered, parts)
        poll = OnCluster(pool.client, pool.batches, pool.maintain).submit(graph, last)
        while (result := poll()) is None:
            pass
        return list(result.value)

    # SLURM jobs and their logs go by this name, and must not be taken for those of the run.
    folder = store.parent if store.is_dir() and os.access(store.parent, os.W_OK) else Path.cwd()
    name = folder / f"panel-{new_token()}"
    where.check(name)
    try:
        with where.open(name) as pool, explaining_the_cluster():
            pool.say = lambda notice: warnings.warn(notice, InputNotice, stacklevel=2)
            yield spread
    except KilledWorker:
        raise RunError("Workers keep dying in one period. Give them more memory.") from None
