"""Data as a network is trained on it: in standard units, with a part held out."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Table, stream
from tasks.deep.network import Units

HELD_OUT = 0.2  # of the rows
MOST_HELD_OUT = 2000


@dataclass(frozen=True)
class Rows(Table):
    inputs: Floats  # (n, dimension)
    labels: Floats  # (n, outputs)

    def batch(self, size: int, rng: np.random.Generator) -> "Rows":
        return self if len(self) <= size else self[rng.choice(len(self), size, replace=False)]


@dataclass(frozen=True)
class Sample:
    """Shuffled rows, and the units that they came in."""

    rows: Rows
    input_units: Units
    label_units: Units

    @classmethod
    def of(cls, inputs: Floats, labels: Floats, seed: int) -> "Sample":
        labels = labels.reshape(len(labels), -1)
        input_units, label_units = Units.of(inputs), Units.of(labels)
        # A label that never varies must come out as it went in, whatever the network says.
        shrinking = np.where(np.ptp(labels, axis=0) > 0, 1.0, 1e-12)
        label_units = Units(label_units.centre, shrinking * label_units.spread)
        rows = Rows(input_units.standard(inputs), label_units.standard(labels))
        return cls(rows[stream(seed, "held out").permutation(len(rows))], input_units, label_units)

    def split(self) -> tuple[Rows, Rows]:
        """The rows to train on, and those held out."""
        count = min(int(np.ceil(HELD_OUT * len(self.rows))), MOST_HELD_OUT)
        return self.rows[count:], self.rows[:count]
