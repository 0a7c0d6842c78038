"""Picks the steady state to expand around, or says why there is none."""

from contextlib import suppress

import numpy as np

from model_specs import InputError
from tasks.arrays import Flags, Floats
from tasks.recursive.local.equations import Equations
from tasks.recursive.local.first_order import Linear, linearized
from tasks.recursive.local.steady_state import Candidate, candidates

SHOWN = 4  # variables in a message


def anchor(model: Equations, *, lower_limits_are_meant: bool = False) -> Linear:
    """The first steady state found in the box that has exactly one stable solution.

    One that rests on a limit other than zero does not count, as that limit may be only a generous
    one. If lower limits are meant, one that rests on those will do as a last resort.
    """
    ended: list[Candidate] = []
    refusals: list[tuple[Candidate, InputError]] = []
    on_limits = []
    for found in candidates(model):
        ended.append(found)
        if not (found.is_steady and _is_inside(model, found)):
            continue
        if resting(model, found).any():
            on_limits.append(found)
        elif not refusals or found.held.sum() <= refusals[0][0].held.sum():
            try:
                return linearized(model, found)
            except InputError as error:
                refusals.append((found, error))
    if on_limits and not refusals:
        found = min(on_limits, key=lambda candidate: candidate.held.sum())
        is_low = found.point[model.unknowns] == model.space.choice_limits[0]
        if lower_limits_are_meant and is_low[resting(model, found)].all():
            with suppress(InputError):
                return linearized(model, found)
        raise InputError(
            f"model: {only_on_a_limit(model, found)}. Widen that limit, or remove any trend from "
            "the model. If the limit is meant, measure the unknown from it, so that it is zero."
        )
    if refusals:
        found, why = refusals[0]
        raise type(why)(f"model: at its steady state ({describe(model, found)}), it {why}.")
    raise InputError(f"model: {_why_none(model, ended)}.")


def resting(model: Equations, found: Candidate) -> Flags:
    """The unknowns that are held at a limit other than zero."""
    return found.held & (found.point[model.unknowns] != 0)


def only_on_a_limit(model: Equations, found: Candidate) -> str:
    unknown = int(resting(model, found).argmax())
    return (
        f"no steady state was found within the limits, but for one that holds "
        f"`{model.names[unknown]}` at its limit {found.point[unknown]:g}"
    )


def describe(model: Equations, found: Candidate) -> str:
    """The first few states and unknowns."""
    levels = rounded(found)
    parts = []
    for group in (model.states, model.unknowns):
        pairs = list(zip(model.names[group], levels[group], strict=True))
        parts += [f"{name} = {level:.6g}" for name, level in pairs[:SHOWN]]
        parts += ["..."] * (len(pairs) > SHOWN)
    return ", ".join(parts)


def rounded(found: Candidate) -> Floats:
    """The unknowns and states, with zero for what is only rounding."""
    levels = found.point[: len(found.sizes)]
    return np.where(np.abs(levels) < 1e-12 * found.sizes, 0.0, levels)


def _beyond(model: Equations, found: Candidate) -> Floats:
    return np.abs(model.space.to_unit(found.point[model.states]) - 0.5) - 0.5


def _is_inside(model: Equations, found: Candidate) -> bool:
    return bool(_beyond(model, found).max() < 1e-9)


def _why_none(model: Equations, ended: list[Candidate]) -> str:
    space = model.space
    if not ended:
        return (
            "no steady state was found, since the conditions have no value where the search began. "
            "Give a `guess` and a `start` at which they have one"
        )
    steady = (one for one in ended if one.is_steady and not resting(model, one).any())
    # Far enough out, any drift is slight beside the state itself.
    if outside := [one for one in steady if _beyond(model, one).max() < 1e3]:
        found = min(outside, key=lambda one: (one.held.sum(), _beyond(model, one).max()))
        i = int(_beyond(model, found).argmax())
        return (
            f"no steady state was found in the box. There is one at `{space.state_names[i]}` = "
            f"{found.point[model.states][i]:.6g}, outside ({space.low[i]:g}, {space.high[i]:g}). "
            "Widen those limits"
        )
    found = min(
        ended, key=lambda one: (one.is_steady, not _is_inside(model, one), one.misses.max())
    )
    worst = int(found.misses.argmax())
    equation = "the condition for" if worst < model.unknowns.stop else "the motion of"
    return (
        f"no steady state was found. The search came nearest at {describe(model, found)}, where "
        f"{equation} `{model.names[worst]}` still fails. Remove any trend from the model, or give "
        "a `start` and a `guess` near to its steady state"
    )
