"""The bank experiment, on synthetic rows in the data set's format."""

import csv
import sys

import numpy as np
from support import REPOSITORY, call

EXAMPLE = REPOSITORY / "examples/bank"


def test_lisa_takes_the_same_rounds_to_the_same_accuracy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    from dataset import CATEGORIES, FILE, NUMBERS

    rng = np.random.default_rng(0)
    with (tmp_path / FILE).open("w", newline="") as file:
        table = csv.writer(file, delimiter=";")
        table.writerow([*NUMBERS, *CATEGORIES, "y"])
        for numbers in rng.normal(size=(1500, len(NUMBERS))):
            answer = "yes" if numbers[0] + rng.normal(scale=0.5) > 0.5 else "no"
            table.writerow([*numbers, *rng.choice(["a", "b"], len(CATEGORIES)), answer])

    printed = call(sys.executable, EXAMPLE / "experiment.py", tmp_path, "--users", "7")
    plain, lisa = (line.replace("%", "").split("|")[3:6:2] for line in printed.splitlines()[-2:])
    assert int(plain[0]) == int(lisa[0]) > 1
    assert float(plain[1]) > 80
    assert abs(float(plain[1]) - float(lisa[1])) <= 0.1
