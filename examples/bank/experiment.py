"""The LiSA paper's experiment: plain FedAvg beside LiSA+, from the same seeds."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import dataset
import lisa_agg
import network
import numpy as np
from dataset import Rows
from network import Model, Score
from numpy.typing import NDArray

# Training has converged when a round lowers the training loss by less than this share.
TOLERANCE = 0.005
MAX_ROUNDS = 100

Average = Callable[[Model, NDArray[np.int64]], Model]


@dataclass(frozen=True)
class Run:
    model: Model
    held_out: list[Score]
    """One for each round."""
    seconds: float
    """Processor time, of all users and the server together."""


def plain(local: Model, sizes: NDArray[np.int64]) -> Model:
    return {
        name: np.average(stacked, axis=0, weights=sizes).astype(np.float32)
        for name, stacked in local.items()
    }


def lisa(corrupt: float, dropout: float) -> Average:
    def average(local: Model, sizes: NDArray[np.int64]) -> Model:
        inputs = [{name: it[user] for name, it in local.items()} for user in range(len(sizes))]
        result = lisa_agg.run(inputs, sizes, average=True, corrupt=corrupt, dropout=dropout)
        return dict(result.aggregate)

    return average


def federate(rows: Rows, users: int, seed: int, average: Average) -> Run:
    rng = np.random.default_rng(seed)
    train, test = dataset.split(rows, rng)
    shards, model = network.deal(train, users), network.initial(train.features.shape[1], rng)
    started, loss, held_out = time.process_time(), np.inf, []
    for _ in range(MAX_ROUNDS):
        model = average(network.train(model, shards), shards.sizes)
        held_out.append(network.score(model, test))
        before, loss = loss, network.score(model, train).loss
        if loss > before * (1 - TOLERANCE):
            break
    return Run(model, held_out, time.process_time() - started)


def plot(runs: dict[int, dict[str, Run]], always_no: float, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(3.2 * len(runs), 5), layout="constrained")
    grid = figure.subplots(2, len(runs), sharex="col", sharey="row", squeeze=False)
    for (users, pair), (upper, lower) in zip(runs.items(), grid.T, strict=True):
        for (name, run), style in zip(pair.items(), ("-", "o"), strict=True):
            rounds = range(1, len(run.held_out) + 1)
            upper.plot(rounds, [100 * it.accuracy for it in run.held_out], style, ms=4, label=name)
            lower.plot(rounds, [it.f1 for it in run.held_out], style, ms=4)
        upper.axhline(100 * always_no, color="grey", linestyle=":", label="always no")
        upper.set_title(f"{users:,} users")
        lower.set_xlabel("round")
        lower.xaxis.set_major_locator(MaxNLocator(integer=True))
    grid[0, 0].set_ylabel("held-out accuracy (%)")
    grid[1, 0].set_ylabel("held-out F1")
    grid[0, 0].legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"{dataset.FILE}, gzipped or not, or its folder")
    parser.add_argument("--users", type=int, nargs="+", default=[100, 500, 1000])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--corrupt", type=float, default=0, help="default: 0, as in the paper")
    parser.add_argument("--dropout", type=float, default=0, help="default: 0, as in the paper")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="needs matplotlib")
    arguments = parser.parse_args()
    try:
        rows = dataset.load(arguments.data)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not all(2 <= users <= len(rows.labels) * 4 // 5 for users in arguments.users):
        parser.error("--users must lie between 2 and the number of training rows")
    always_no = float(
        1 - dataset.split(rows, np.random.default_rng(arguments.seed))[1].labels.mean()
    )
    print(f"Always no: {1 - rows.labels.mean():.2%} of all rows, {always_no:.2%} of those held out")
    print("\n| users | aggregation | rounds | CPU seconds | accuracy | F1 | weights differ by |")
    print("| ---: | --- | ---: | ---: | ---: | ---: | ---: |")
    averages = {"FedAvg": plain, "LiSA+": lisa(arguments.corrupt, arguments.dropout)}
    runs: dict[int, dict[str, Run]] = {users: {} for users in arguments.users}
    for users, pair in runs.items():
        for name, average in averages.items():
            run = pair[name] = federate(rows, users, arguments.seed, average)
            apart = max(
                np.abs(it - pair["FedAvg"].model[key]).max() for key, it in run.model.items()
            )
            last = run.held_out[-1]
            print(
                f"| {users} | {name} | {len(run.held_out)} | {run.seconds:.1f} "
                f"| {last.accuracy:.2%} | {last.f1:.3f} | {f'{apart:.0e}' if apart else ''} |",
                flush=True,
            )
    if arguments.plot:
        plot(runs, always_no, arguments.plot)


if __name__ == "__main__":
    main()
