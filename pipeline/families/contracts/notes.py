"""What a summary says of lotteries, of autarky, and of starts without a contract."""

from typing import Any

import numpy as np

from pipeline.output.numbers import percent
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration import accuracy
from tasks.contracts.settings import ContractSettings
from tasks.job import Measures

STARTS_SHOWN = 4


def findings(economy: Economy, settings: ContractSettings, last: Measures) -> dict[str, Any]:
    found: dict[str, Any] = {"notes": []}
    if "upper" not in last or np.isneginf(last["upper"]).all():
        return found
    lower, upper = np.asarray(last["lower"]), np.asarray(last["upper"])
    if len(none := np.flatnonzero(np.isneginf(upper))):
        found["starts_without_contract"] = len(none)
        where = [economy.start_named(start) for start in none[:STARTS_SHOWN]]
        where += [f"at {len(none) - STARTS_SHOWN} more starts"] * (len(none) > STARTS_SHOWN)
        found["notes"].append(
            f"No contract that both sides accept exists {', or '.join(where)}. The payoff there is "
            "minus infinity."
        )
    if not np.isfinite(lower).any():
        found["notes"].append("No contract that meets all the constraints has been found yet.")
    if _is_autarky(economy, settings, lower, upper):
        found["only_autarky"] = True
        found["notes"].append(
            "Autarky is all that can be sustained: to within the bounds, no contract gives the "
            "principal more than her option."
        )
    if np.isfinite(share := float(last.get("lottery_share", np.nan))):
        found["lottery_share"] = share
        found["notes"].append(
            f"The contract uses a lottery in {percent(share)} of periods, weighted by discounting. "
            "The lower bound needs those."
            if share
            else "The bounds allow for lotteries, but none was met on the contract's paths."
        )
    return found


def _is_autarky(
    economy: Economy, settings: ContractSettings, lower: np.ndarray, upper: np.ndarray
) -> bool:
    """If both may leave, and she can gain nothing at any start, there is nothing to share."""
    hers = np.resize(economy.payoffs(economy.least_payoffs), len(upper))
    if not (np.isfinite(economy.program.floors).all() and np.isfinite(hers + lower).all()):
        return False
    return bool((upper - hers <= accuracy.allowed_widths(economy, settings, lower, upper)).all())
