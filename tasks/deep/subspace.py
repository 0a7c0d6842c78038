"""Deep active subspaces (Tripathy and Bilionis 2018): a function as link(encoder(x)).

The encoder narrows to a few features, which may be curved functions of the inputs. Both networks
minimize the mean squared error plus an elastic-net penalty on their weights. No gradients of the
function are needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Floats, stream
from tasks.deep.extra import require_torch
from tasks.deep.network import Network, Units
from tasks.deep.samples import Rows, Sample

ENCODER_LAYERS, LINK_WIDTH = 3, 16
NARROWEST = 8  # hidden layer of the encoder
RATE, BATCH = 1e-2, 256
PENALTIES = (1e-4, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)  # on squared weights; one for each random start
ABSOLUTE_SHARE = 0.1  # the penalty on absolute weights, relative to that
EASINGS = 3  # how often the penalty may be divided by ten
ELBOW = 2.0  # one more feature must divide the held-out error by this
NEGLIGIBLE = 1e-3  # a held-out error so small differs by the luck of the search, not by dimension


@dataclass(frozen=True)
class DeepSubspace:
    encoder: Network  # from inputs in their own units
    link: Network  # to labels in theirs
    penalty: float
    validation_error: float  # the held-out mean squared error, as a share of the labels' variance

    @property
    def network(self) -> Network:
        return self.encoder.then(self.link)


def train_subspace(
    inputs: Floats,
    labels: Floats,
    dimension: int,
    seed: int,
    previous: DeepSubspace | None = None,
    steps: int = 2000,
) -> DeepSubspace:
    """The best of several starts and penalties on held-out rows, then trained on all the rows.

    From `previous` only that last part is done, so its penalty and validation error are kept.
    """
    require_torch()
    sample = Sample.of(inputs, labels, seed)
    if previous is None:
        fitted = _search(*sample.split(), dimension, stream(seed, "subspace", dimension), steps)
    else:
        # The labels may have moved, so only the shape of the old function is kept.
        link = previous.link.then(Units.of(previous.network(inputs)).to_standard)
        encoder = sample.input_units.to_natural.then(previous.encoder)
        fitted = DeepSubspace(encoder, link, previous.penalty, previous.validation_error)
    encoder, link = _polished(fitted.encoder, fitted.link, fitted.penalty, sample.rows, steps)
    return DeepSubspace(
        sample.input_units.to_standard.then(encoder),
        link.then(sample.label_units.to_natural),
        fitted.penalty,
        fitted.validation_error,
    )


def train_to_the_elbow(
    inputs: Floats, labels: Floats, most: int, seed: int, steps: int = 2000
) -> tuple[DeepSubspace, dict[int, float]]:
    """The first dimension after which the held-out error does not halve, and each one's error."""
    fitted = train_subspace(inputs, labels, 1, seed, steps=steps)
    errors = {1: fitted.validation_error}
    for dimension in range(2, most + 1):
        if fitted.validation_error <= NEGLIGIBLE:
            break
        wider = train_subspace(inputs, labels, dimension, seed, steps=steps)
        errors[dimension] = wider.validation_error
        if fitted.validation_error <= ELBOW * wider.validation_error:
            break
        fitted = wider
    return fitted, errors


def encoder_widths(inputs: int, dimension: int) -> list[int]:
    """They shrink by a constant factor."""
    hidden = np.geomspace(inputs, dimension, ENCODER_LAYERS + 1)[1:-1]
    return [inputs, *(max(int(np.ceil(width)), NARROWEST) for width in hidden), dimension]


def _search(
    rows: Rows, held_out: Rows, dimension: int, rng: np.random.Generator, steps: int
) -> DeepSubspace:
    from tasks.deep.training import Stack, adam

    def judged(encoder: Network, link: Network, penalty: float) -> DeepSubspace:
        misses = link(encoder(held_out.inputs)) - held_out.labels
        return DeepSubspace(encoder, link, penalty, float(np.mean(misses**2)))

    shapes = (
        encoder_widths(rows.inputs.shape[1], dimension),
        [dimension, LINK_WIDTH, LINK_WIDTH, rows.labels.shape[1]],
    )
    encoders, links = (Stack([Network.random(s, rng) for _ in PENALTIES]) for s in shapes)
    adam(
        encoders.parameters + links.parameters,
        lambda: _loss(encoders, links, PENALTIES, rows.batch(BATCH, rng)),
        steps,
        RATE,
    )
    starts = [judged(encoders.member(i), links.member(i), p) for i, p in enumerate(PENALTIES)]
    best = min(starts, key=lambda start: start.validation_error)
    for _ in range(EASINGS):  # labels without noise need next to no penalty
        penalty = best.penalty / 10
        eased = judged(*_polished(best.encoder, best.link, penalty, rows, steps), penalty)
        if eased.validation_error >= best.validation_error:
            break
        best = eased
    return best


def _polished(
    encoder: Network, link: Network, penalty: float, rows: Rows, steps: int
) -> tuple[Network, Network]:
    from tasks.deep.training import Stack, polish

    encoders, links = Stack([encoder]), Stack([link])
    polish(
        encoders.parameters + links.parameters,
        lambda: _loss(encoders, links, [penalty], rows).log(),
        max(steps // 5, 1),
    )
    return encoders.member(0), links.member(0)


def _loss(encoders: Any, links: Any, penalties: Sequence[float], rows: Rows) -> Any:
    from tasks.deep.training import tensor

    misses = links(encoders(tensor(rows.inputs))) - tensor(rows.labels)
    sizes = (stack.penalty(penalties, ABSOLUTE_SHARE, 1.0) for stack in (encoders, links))
    return (misses**2).mean(dim=(1, 2)).sum() + sum(sizes)
