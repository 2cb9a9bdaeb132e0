"""The paper's 62-40-2 sigmoid network, trained for all users at once."""

from dataclasses import dataclass

import numpy as np
from dataset import Rows
from numpy.typing import NDArray

HIDDEN = 40
LEARNING_RATE = 0.01
EPOCHS = 10
BATCH = 16

Floats = NDArray[np.float32]
Model = dict[str, Floats]


@dataclass(frozen=True)
class Shards:
    """The training rows, dealt out evenly. The first axis is the user."""

    features: Floats
    targets: Floats
    present: Floats
    """1 for a row, and 0 for the padding of a user that has a row fewer."""
    sizes: NDArray[np.int64]


@dataclass(frozen=True)
class Score:
    loss: float
    accuracy: float
    f1: float


def deal(rows: Rows, users: int) -> Shards:
    count = len(rows.labels)
    places = np.arange(-(-count // users) * users).reshape(-1, users).T
    present, chosen = places < count, places % count
    targets = np.eye(2, dtype=np.float32)[rows.labels[chosen].astype(int)]
    return Shards(
        rows.features[chosen], targets, present[..., None].astype(np.float32), present.sum(axis=1)
    )


def initial(features: int, rng: np.random.Generator) -> Model:
    model = {}
    for layer, inputs, outputs in (("hidden", features, HIDDEN), ("output", HIDDEN, 2)):
        weight = rng.normal(scale=inputs**-0.5, size=(inputs, outputs))
        model[f"{layer}.weight"] = weight.astype(np.float32)
        model[f"{layer}.bias"] = np.zeros((1, outputs), np.float32)
    return model


def train(model: Model, shards: Shards) -> Model:
    """Every user's model after its local epochs, stacked.

    The loss is cross-entropy. A step sums its batch's gradients, so the learning rate is per row.
    """
    users, rows, _ = shards.features.shape
    local = {name: np.repeat(array[None], users, axis=0) for name, array in model.items()}
    for _ in range(EPOCHS):
        for start in range(0, rows, BATCH):
            batch = np.s_[:, start : start + BATCH]
            features = shards.features[batch]
            hidden, output = _forward(local, features)
            at_output = LEARNING_RATE * (output - shards.targets[batch]) * shards.present[batch]
            at_hidden = at_output @ local["output.weight"].swapaxes(1, 2) * hidden * (1 - hidden)
            for layer, inputs, step in (
                ("output", hidden, at_output),
                ("hidden", features, at_hidden),
            ):
                local[f"{layer}.weight"] -= inputs.swapaxes(1, 2) @ step
                local[f"{layer}.bias"] -= step.sum(axis=1, keepdims=True)
    return local


def score(model: Model, rows: Rows) -> Score:
    output = _forward(model, rows.features)[1].astype(np.float64)
    yes = output[:, 1] / output.sum(axis=1)
    said = yes > 0.5
    return Score(
        loss=float(-np.log(np.where(rows.labels, yes, 1 - yes)).mean()),
        accuracy=float((said == rows.labels).mean()),
        f1=float(2 * (said & rows.labels).sum() / max(1, said.sum() + rows.labels.sum())),
    )


def _forward(model: Model, features: Floats) -> tuple[Floats, Floats]:
    hidden = _sigmoid(features @ model["hidden.weight"] + model["hidden.bias"])
    return hidden, _sigmoid(hidden @ model["output.weight"] + model["output.bias"])


def _sigmoid(values: Floats) -> Floats:
    result: Floats = 1 / (1 + np.exp(-values))
    return result
