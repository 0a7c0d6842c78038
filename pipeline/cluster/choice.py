"""The user's choice of cluster."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

from model_specs import InputError
from pipeline.cluster.local import local_pool, thread_pool
from pipeline.cluster.pool import Pool, borrowed_pool, connected_pool
from pipeline.cluster.processes import Started
from pipeline.cluster.profile import Profile, load_profile

MAX_LOCAL_WORKERS = 512


@dataclass(frozen=True)
class Where:
    """At most one of these; with none, workers start on this machine."""

    workers: int | None = None
    scheduler: str | None = None
    client: Client | None = None
    cluster: Profile | None = None
    early: Started | None = None  # the default workers, if they were started ahead of the run

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)}: give only one of these.")
        if self.workers is not None and self.workers not in range(1, MAX_LOCAL_WORKERS + 1):
            raise InputError(f"workers: give a whole number from 1 to {MAX_LOCAL_WORKERS}.")
        if self.client is not None and not isinstance(self.client, Client):
            raise InputError("client: give a distributed.Client, such as Client(cluster).")

    def check(self, store: Path) -> None:
        """Refuse a cluster that is out of reach, before anything is written."""
        if self.client is not None:
            Pool(self.client).refuse_hidden_packages()
        if self.scheduler is not None:
            with connected_pool(self.scheduler):
                pass
        if self.cluster is not None:
            from pipeline.cluster import scripts, slurm

            slurm.check(scripts.Scripts(self.cluster, store.resolve()))

    def open(self, store: Path, *, is_quick: bool = False) -> AbstractContextManager[Pool]:
        if self.client is not None:
            return borrowed_pool(self.client)
        if self.scheduler is not None:
            return connected_pool(self.scheduler)
        if self.cluster is not None:
            from pipeline.cluster import scripts, slurm

            return slurm.slurm_pool(scripts.Scripts(self.cluster, store.resolve()))
        if is_quick and self.workers in (None, 1):
            return thread_pool()
        return local_pool(self.workers, self.early)


def choose(
    workers: int | None,
    scheduler: str | None,
    client: Client | None,
    profile: str | os.PathLike[str] | None,
) -> Where:
    return Where(
        workers, scheduler, client, None if profile is None else load_profile(Path(profile))
    )
