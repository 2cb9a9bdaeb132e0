"""The model, and synthetic data for it."""

import numpy as np
from flwr.app import Array, ArrayRecord
from numpy.typing import NDArray

FEATURES = 10

Floats = NDArray[np.float64]


def first_model() -> ArrayRecord:
    """Every party can work this out, and so agree on its hash."""
    return ArrayRecord({"weights": Array(np.zeros(FEATURES))})


def load_data(partition: int, *, held_out: bool = False) -> tuple[Floats, Floats]:
    rng = np.random.default_rng([partition, held_out])
    rows = rng.normal(size=(100 + 20 * partition, FEATURES))
    score = rows @ np.linspace(-1, 1, FEATURES) + rng.normal(scale=0.3, size=len(rows))
    return rows, (score > 0).astype(np.float64)


def predict(weights: Floats, rows: Floats) -> Floats:
    chance: Floats = 1 / (1 + np.exp(-(rows @ weights)))
    return chance
