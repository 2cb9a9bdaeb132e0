"""The UCI Bank Marketing data set (Moro, Cortez and Rita, 2014), as 62 features."""

import csv
import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FILE = "bank-additional-full.csv"
CATEGORIES = [
    "job", "marital", "education", "default", "housing",
    "loan", "contact", "month", "day_of_week", "poutcome",
]  # fmt: skip
# Not `duration`: it is known only once the call, and so the answer, is over.
NUMBERS = [
    "age", "campaign", "pdays", "previous", "emp.var.rate",
    "cons.price.idx", "cons.conf.idx", "euribor3m", "nr.employed",
]  # fmt: skip


@dataclass(frozen=True)
class Rows:
    features: NDArray[np.float32]
    labels: NDArray[np.bool_]


def load(path: Path) -> Rows:
    """Reads the file, plain or gzipped, or finds it in a folder."""
    if path.is_dir():
        path = path / FILE if (path / FILE).exists() else path / f"{FILE}.gz"
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        reader = csv.DictReader(file, delimiter=";", restval="")
        if missing := {*NUMBERS, *CATEGORIES, "y"} - set(reader.fieldnames or ()):
            raise ValueError(f"{path} is not {FILE}: it lacks the column {min(missing)}")
        records = list(reader)
    columns = [np.array([[float(record[name]) for name in NUMBERS] for record in records])]
    for name in CATEGORIES:
        values = np.array([record[name] for record in records])
        columns.append(values[:, None] == np.unique(values))
    labels = np.array([record["y"] == "yes" for record in records])
    return Rows(np.hstack(columns).astype(np.float32), labels)


def split(rows: Rows, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """80% to train on and 20% held out, both standardised by the former."""
    train, test = np.split(rng.permutation(len(rows.labels)), [len(rows.labels) * 4 // 5])
    features = rows.features.astype(np.float64)
    numbers = features[:, : len(NUMBERS)]
    numbers[:] = (numbers - numbers[train].mean(axis=0)) / numbers[train].std(axis=0)
    scaled = features.astype(np.float32)
    return Rows(scaled[train], rows.labels[train]), Rows(scaled[test], rows.labels[test])
