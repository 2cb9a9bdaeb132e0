"""Redraws the plots of docs/performance.md from the `lisa` command, and prints their tables.

Usage: plots.py [PATH OF lisa]
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent
LISA = sys.argv[1] if len(sys.argv) > 1 else str(ROOT / "target/release/lisa")
USERS = [1_000, 10_000, 100_000, 1_000_000]
# The paper plans for one beacon, with a set of backups for each member.
AS_IN_THE_PAPER = "--beacons 1 --backups per-member"


def lisa(arguments: str) -> dict[str, Any]:
    done = subprocess.run([LISA, *arguments.split(), "--json"], check=True, stdout=subprocess.PIPE)
    return dict(json.loads(done.stdout))


def panels(*titles: str) -> tuple[Figure, list[Axes]]:
    figure = plt.figure(figsize=(4.2 * len(titles), 3.4), layout="constrained")
    axes = [figure.add_subplot(1, len(titles), at + 1, title=t) for at, t in enumerate(titles)]
    return figure, axes


def save(figure: Figure, name: str, along: str) -> None:
    for axes in figure.axes:
        axes.set(xscale="log", xlabel=along)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    (ROOT / "docs/plots").mkdir(exist_ok=True)
    figure.savefig(ROOT / f"docs/plots/{name}.png", dpi=100)


def sizes() -> None:
    figure, both = panels("Semi-honest", "Malicious")
    settings = [("semi-honest", 0.33, 20), ("malicious", 0.2, 30)]
    users = [1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000]
    for axes, (mode, rate, bits) in zip(both, settings, strict=True):
        for corrupt, style in [(rate, "-"), (0.05, "--")]:
            rates = f"--mode {mode} --corrupt {corrupt} --dropout {rate} --correctness-bits {bits}"
            plans = [lisa(f"plan --users {n} {rates} {AS_IN_THE_PAPER}") for n in users]
            for size, colour in [("committee", "C0"), ("backups", "C1")]:
                label = f"{size}, {corrupt:.0%} corrupt"
                axes.plot(users, [plan[size] for plan in plans], colour + style, label=label)
            print(f"{rates}: {plans[-1]['committee']} members, {plans[-1]['backups']} backups")
        axes.set(ylabel=f"size, with {rate:.0%} dropouts", ylim=0)
    save(figure, "sizes", "users")


def load() -> None:
    titles = {
        "committee": "Times a member, in 100 rounds",
        "backup": "Times a backup, in 100 rounds",
        "recoveries": "Recoveries a round",
    }
    figure, all_axes = panels(*titles.values())
    for layout, style in [("per-member", "o-"), ("shared", "x--")]:
        runs = [
            lisa(f"simulate --users {n} --rounds 100 --beacons 1 --backups {layout}") for n in USERS
        ]
        for axes, count in zip(all_axes, titles, strict=True):
            axes.plot(USERS, [run[f"{count}_mean"] for run in runs], style, label=layout)
            cells = (
                f"{run[f'{count}_mean']:.4g} ± {run[f'{count}_deviation']:.2g}" for run in runs
            )
            print(f"| {count}, {layout} | {' | '.join(cells)} |")
    all_axes[0].set(yscale="log")
    all_axes[1].set(yscale="log")
    all_axes[2].set(ylim=(0, 25))
    save(figure, "load", "users")


def cost() -> None:
    lengths = [100, 1_000, 10_000, 100_000]
    timing, roles = panels("User", "Member", "Server, 20% dropouts")
    traffic, [expansion] = panels("A user's bytes over a plain upload's")
    for users, mode, style in [
        (1_000, "verifiable", "C0o-"),
        (10_000, "verifiable", "C0o--"),
        (1_000, "malicious", "C1x-"),
        (10_000, "malicious", "C1x--"),
    ]:
        options = f"--users {users} --committee 100 --bits 22 --mode {mode} --threads 1"
        runs = [lisa(f"bench {options} --length {length}") for length in lengths]
        # Four in five users upload, and 20 members are rebuilt for them.
        server = [
            0.8 * (users * run["intake_seconds"] + 20 * run["rebuild_seconds"])
            + run["verify_seconds"]
            for run in runs
        ]
        seconds = [[run[f"{role}_seconds"] for run in runs] for role in ("user", "member")]
        label = f"{mode}, {users:,} users"
        for axes, times in zip(roles, [*seconds, server], strict=True):
            axes.plot(lengths, times, style, label=label)
            axes.set(yscale="log", ylabel="seconds on one thread")
        ratios = [
            (run["upload_bytes"] + run["user_download_bytes"]) / (4 * length)
            for run, length in zip(runs, lengths, strict=True)
        ]
        expansion.plot(lengths, ratios, style, label=label)
        last = ", ".join(f"{times[-1]:.3g} s" for times in [*seconds, server])
        print(f"{label}: user, member, server {last}; bytes {[round(r, 2) for r in ratios]}")
    expansion.set(yscale="log", ylabel="sent and received / float32 vector")
    save(timing, "time", "values")
    save(traffic, "bytes", "values")


if __name__ == "__main__":
    sizes()
    load()
    cost()
