"""Makes the keys for a trial, and prints each SuperNode's --node-config."""

import argparse
import json

from averaging.task import first_model
from lisa_agg import LisaError
from lisa_agg.flower import create_trial


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="a new folder, outside the app's")
    parser.add_argument("--nodes", type=int, default=5)
    arguments = parser.parse_args()
    try:
        trial = create_trial(arguments.folder, arguments.nodes, first_model())
    except LisaError as error:
        parser.error(str(error))
    for node in range(arguments.nodes):
        config = {"partition-id": node, **trial.node_config(node)}
        print(" ".join(f"{name}={json.dumps(value)}" for name, value in config.items()))


if __name__ == "__main__":
    main()
