"""Refuses a reservation utility that is more than even the best outcomes for ever would give."""

from itertools import islice

import numpy as np

from model_specs.errors import Infeasible
from tasks.contracts.bounds.starts import most_generous
from tasks.contracts.iteration.first import first_state
from tasks.contracts.iteration.measures import KNOWN
from tasks.contracts.iteration.plan import refinements
from tasks.contracts.iteration.state import ContractJob

MOST_ROUNDS = 12


def refuse_impossible(job: ContractJob) -> None:
    economy, limit = job.model, job.model.program.utility_range[1]
    if economy.reservation < limit:
        return
    most, allowed = np.full(economy.own_starts, limit), np.full(economy.own_starts, KNOWN)
    rounds = refinements(job, first_state(job), most_generous(economy), allowed)
    for refined in islice(rounds, MOST_ROUNDS):
        most = np.minimum(most, refined.found.upper)
        if (most - refined.found.lower)[most.argmax()] <= KNOWN:
            break
    limit, least = economy.utilities(np.array([limit, most.max()]))
    raise Infeasible(
        f"model.reservation_utility: no contract gives more than {limit:.6g}, even if the agent "
        f"cannot lie. As he can, the most is {least:.6g} {economy.start_named(most.argmax())}. "
        "Lower it."
    )
