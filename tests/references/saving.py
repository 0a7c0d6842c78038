"""Saving under a borrowing limit of zero, by plain methods on fine grids."""

import numpy as np


def endogenous_grid(beta, gross_return, incomes, transition, gamma, top, at, size=3000):
    """Consumption (shock, state) in the first period. `incomes` has a row for each period."""
    grid, incomes = top * np.linspace(0, 1, size) ** 3, np.asarray(incomes)
    consumption = gross_return * grid + incomes[-1][:, None]
    for income in incomes[-2::-1]:
        today = (beta * gross_return * transition @ consumption**-gamma) ** (-1 / gamma)
        assets = (today + grid - income[:, None]) / gross_return
        saved = [np.interp(grid, own, grid) for own in assets]
        consumption = gross_return * grid + income[:, None] - saved
    return np.array([np.interp(at, grid, row) for row in consumption])


def work_and_save(beta, gross_return, wages, transition, benefit, disutility, grid):
    """Values and whether to work, (shock, state), with savings chosen among the grid's points."""
    income = benefit + np.multiply.outer(wages, [0, 1])[:, None, :, None]
    consumption = gross_return * grid[:, None, None] + income - grid
    rewards = np.log(np.maximum(consumption, 1e-300)) - disutility * np.array([0, 1])[:, None]
    values, shocks = np.zeros((len(wages), len(grid))), np.arange(len(wages))[:, None]
    for _ in range(15):
        best = (
            (rewards + beta * (transition @ values)[:, None, None])
            .reshape(*values.shape, -1)
            .argmax(axis=2)
        )
        work, saved = np.divmod(best, len(grid))
        earned = rewards[shocks, np.arange(len(grid)), work, saved]
        for _ in range(100):
            values = earned + beta * (transition @ values)[shocks, saved]
    return values, work
