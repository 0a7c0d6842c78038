"""Finds one period's menus for a simulation: in this process, or as a graph on a cluster."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from distributed import KilledWorker

from pipeline.cluster.choice import Where
from pipeline.engine.graph import Graph
from pipeline.engine.loop import explaining_the_cluster, new_token
from pipeline.engine.runners import InPlace, OnCluster, Runner
from tasks.arrays import Floats, Ints
from tasks.contracts import panels
from tasks.contracts.iteration.common import ContractJob
from tasks.contracts.mixing import Offers, can_mix, solved_offers
from tasks.contracts.policy import Policy
from tasks.errors import RunError

FEW_STATES = 256  # in a period. Up to here each is solved, and a cluster would only delay it.


@dataclass(frozen=True)
class Answering:
    job: ContractJob
    runner: Runner
    exact: bool

    def __call__(self, policy: Policy, types: Ints, states: Floats) -> Offers:
        if len(types) <= FEW_STATES:
            return solved_offers(policy, types, states)
        mixes = can_mix(policy) and not self.exact
        graph = Graph(self.job, new_token(), 1)
        shared, cells = graph.data("policy", policy), panels.cells(types, states, mixes=mixes)
        parts = [
            graph.add("panel", (i,), panels.answer_cell, shared, types[rows], states[rows], mixes)
            for i, rows in enumerate(cells)
        ]
        last = graph.add("gather", (), panels.gathered, parts, np.concatenate(cells))
        poll = self.runner.submit(graph, last)
        while (result := poll()) is None:
            pass
        offers: Offers = result.value
        return offers


@contextmanager
def answering(job: ContractJob, where: Where, store: Path, *, exact: bool) -> Iterator[Answering]:
    """In this process, unless `where` says otherwise."""
    here = Answering(job, InPlace(), exact)
    if where == Where():
        yield here
        return
    # SLURM jobs and their logs go by this name, and must not be taken for those of the run.
    folder = store.parent if store.is_dir() and os.access(store.parent, os.W_OK) else Path.cwd()
    name = folder / f"panel-{new_token()}"
    where.check(name)
    try:
        with where.open(name) as pool, explaining_the_cluster():
            yield replace(here, runner=OnCluster(pool.client, pool.batches, pool.maintain))
    except KilledWorker:
        raise RunError("Workers keep dying in one period. Give them more memory.") from None
