"""A primal-dual interior-point method for a smooth, sparse convex program.

    minimize f(x)  subject to  g(x) <= 0,  E x = 0

A cone solver stops when the objective is right to 1e-8, which leaves x right to about 1e-4. This
takes Newton's steps on the first-order conditions themselves, until little but rounding is left.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# All are for a program whose objective and variables are near 1.
GAP, RESIDUAL = 1e-17, 1e-11  # x is right to about the square root of the gap
ROUNDING = 1e-14
# These keep Newton's matrix regular where a variable costs nothing, and where constraints repeat
# each other. They shorten the steps, and do not move the solution.
PRIMAL_DAMPING, DUAL_DAMPING = 1e-14, 1e-11


def minimize(program, x):
    """The solution from this start, and the largest error in its first-order conditions.

    `program.linearize(x, multipliers)` gives f's gradient, g, g's Jacobian, and the Lagrangian's
    Hessian, which is diagonal. E is `program.equations`. The linear rows of g that are marked by
    `program.is_limit` must hold strictly at the start, and then always do.
    """
    equations, g = program.equations, program.linearize(x, 0.0)[1]
    slack = np.where(program.is_limit, -g, np.maximum(-g, 1))
    multiplier, price = 1 / slack / len(slack), np.zeros(equations.shape[0])
    for _ in range(300):
        gradient, g, jacobian, hessian = program.linearize(x, multiplier)
        # A curved constraint that is far from binding needs no correction.
        slack = np.where((slack > 1e-6) & (abs(g + slack) < 0.1 * slack), -g, slack)
        rows, duals = sparse.vstack([jacobian, equations], format="csr"), np.r_[multiplier, price]
        errors = np.r_[gradient + rows.T @ duals, g + slack, equations @ x]
        sizes = np.r_[abs(rows.T) @ abs(duals), 1 + abs(rows) @ abs(x) + np.r_[slack, 0 * price]]
        gap, residual = slack @ multiplier, np.max(abs(errors) / np.maximum(sizes, 1))
        if gap < GAP and residual < RESIDUAL:
            return x, residual
        errors[abs(errors) < ROUNDING * sizes] = 0  # chasing these would shake the free variables
        steps = newton_step(hessian, rows, errors, slack, multiplier)
        x, slack, multiplier, price = map(np.add, (x, slack, multiplier, price), steps)
    raise RuntimeError(f"no solution: the gap is {gap:.1e} and the residual {residual:.1e}")


def newton_step(hessian, rows, errors, slack, multiplier):
    """Mehrotra's predictor and corrector: the changes in x, slacks, multipliers and prices."""
    inequalities = slice(len(hessian), len(hessian) + len(slack))
    diagonal = np.r_[hessian + PRIMAL_DAMPING, np.full(rows.shape[0], -DUAL_DAMPING)]
    diagonal[inequalities] -= slack / multiplier
    matrix = (sparse.bmat([[None, rows.T], [rows, None]]) + sparse.diags(diagonal)).tocsc()
    factors = splu(matrix, relax=1, panel_size=1)  # a tree has no large dense blocks

    def towards(target):  # of each slack times its multiplier
        right = -errors
        right[inequalities] += slack - target / multiplier
        change = factors.solve(right)
        change += factors.solve(right - matrix @ change)
        dx, dm, dp = np.split(change, [inequalities.start, inequalities.stop])
        ds = (target - slack * dm) / multiplier - slack
        longest = 1 / max(1, np.max(-ds / slack), np.max(-dm / multiplier))
        return longest, (dx, ds, dm, dp)

    longest, (_, ds, dm, _) = towards(0.0)
    gap = max(max((1 - longest) ** 2, 0.01) * (slack @ multiplier), GAP / 10)
    longest, changes = towards(gap / len(slack) - longest * ds * dm)
    return [0.99 * longest * change for change in changes]
