"""The multi-sector growth model by its first-order conditions, on a tensor grid."""

import numpy as np
from scipy.ndimage import map_coordinates


def solve_growth(model, size, sweeps=70):
    """The grid's states (n, sector), and consumption, labor and investment at them."""
    m, (low, high) = model, np.log(model.capital)
    scale, shape = (1 - m.beta) / (m.psi * m.beta), (size,) * m.sectors
    k = np.exp(low + (high - low) * np.indices(shape).reshape(m.sectors, -1) / (size - 1))
    shocks = m.shock_std * np.sqrt(m.sectors) * np.vstack([np.eye(m.sectors), -np.eye(m.sectors)])

    def read(marginals, states):
        where = (np.log(states) - low) / (high - low) * (size - 1)
        logs = np.log(marginals).reshape(-1, *shape)
        return np.exp([map_coordinates(own, where, order=1, mode="nearest") for own in logs])

    def choices(price, later):
        labor = (price * scale * k**m.psi) ** (1 / (m.eta + m.psi))
        investment = np.clip(k * (m.delta + (later / price - 1) / m.zeta), *m.controls)
        consumption = scale * (price * scale) ** (-1 / m.gamma) + 0 * k
        output, rate = scale * k**m.psi * labor ** (1 - m.psi), investment / k - m.delta
        surplus = (output - m.zeta / 2 * k * rate**2 - consumption - k * rate).sum(axis=0)
        earned = m.psi * output / k + m.delta + m.zeta * rate * (rate / 2 + m.delta)
        return np.array([consumption, labor, investment]), surplus, earned

    marginals, following, price = 1.25 / scale / k**0.3, k, np.full(k.shape[1], 1 / scale)
    for _ in range(sweeps):
        expected = np.mean([read(marginals, k + shock[:, None]) for shock in shocks], axis=0)
        later = m.beta * read(expected, following)
        for _ in range(3):  # Newton's method on the price of goods
            surplus, nearby = (choices(price * factor, later)[1] for factor in (1, 1 + 1e-6))
            price = price * np.exp(np.clip(-1e-6 * surplus / (nearby - surplus), -0.2, 0.2))
        chosen, surplus, earned = choices(price, later)
        following = (following + (1 - m.delta) * k + chosen[2]) / 2
        marginals = price * earned + (1 - m.delta) * later
    assert np.abs(surplus).max() < 1e-6
    return k.T, chosen.transpose(0, 2, 1)
