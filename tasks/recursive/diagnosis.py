"""Why a dynamic program has no solution at some place, in the user's terms."""

import numpy as np

from model_specs.display import arithmetic
from tasks.arrays import Floats, stream
from tasks.recursive.program import Program
from tasks.recursive.space import Places

TRIED_CONTROLS = 4000


def describe_place(program: Program, period: int, shock: int, states: dict[int, float]) -> str:
    space = program.space
    words = [f"{space.state_names[axis]} = {value:.6g}" for axis, value in states.items()]
    words += [f"shock {space.types[shock]!r}"] * (len(space.types) > 1)
    return ", ".join(words + [f"period {period}"] * (program.horizon is not None))


def likely_cause(program: Program, shock: int, state: Floats) -> str:
    """From the formulas at a sample of choices."""
    controls = program.sample_controls(TRIED_CONTROLS, stream(0, "diagnosis"))
    places = Places(np.full(len(controls), shock), np.tile(state, (len(controls), 1)))
    inputs, space = program.space.inputs(places, controls), program.space
    margins = space.evaluate(program.constraints, inputs)
    holds = margins >= 0
    equalities = margins[:, : program.equalities]
    holds[:, : program.equalities] = (equalities >= 0).any(axis=0) & (equalities <= 0).any(axis=0)
    guards = slice(program.equalities, program.equalities + len(program.guards))
    holds[:, guards] &= margins[:, guards] > 0
    if not holds.all(axis=1).any():
        culprits = list(range(holds.shape[1]))
        for row in culprits[::-1]:  # down to a set that conflicts, and none of which can be spared
            if not holds[:, [other for other in culprits if other != row]].all(axis=1).any():
                culprits.remove(row)
        demands = " and ".join(_demand(program, row) for row in culprits[:3])
        return (
            "It seems that no choice is feasible there: within the limits of the controls, none "
            f"gives {demands}. Widen those limits, or narrow the states'."
        )
    for name, formulas in (("reward", [program.reward]), ("motion", space.motion)):
        if not np.isfinite(space.evaluate(formulas, inputs[holds.all(axis=1)])).all(axis=1).any():
            return (
                f"The {name} is not finite for any feasible choice there, as with the logarithm of "
                "zero. Keep the limits of the states off such places."
            )
    return (
        "Feasible choices seem to exist, but the best was not found. Likely causes are equalities "
        "that cannot hold together, or a value that grows without end."
    )


def _demand(program: Program, row: int) -> str:
    wall = row - (len(program.constraints) - len(program.walls))
    if wall >= 0:
        _, state, side = program.walls[wall]
        limit = (
            f"at most {program.space.high[state]:g}"
            if side
            else f"at least {program.space.low[state]:g}"
        )
        return f"a next {program.space.state_names[state]} of {limit}"
    text = f"{arithmetic(program.constraints[row]):.120}"
    if row < program.equalities:
        return f"{text} = 0"
    return (
        f"{text} > 0, which the reward needs"
        if row < program.equalities + len(program.guards)
        else f"{text} >= 0"
    )
