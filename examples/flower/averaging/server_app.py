"""An ordinary server app, with `LisaFedAvg` in the place of `FedAvg`."""

import os

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp
from lisa_agg.flower import LisaFedAvg, Trial

from .task import first_model

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    trial = Trial(os.environ["LISA_TRIAL"])

    def keep(round: int, receipt: bytes) -> None:
        (trial.folder / f"round-{round}.lisa").write_bytes(receipt)

    strategy = LisaFedAvg(
        trial.federation, trial.server_key, train_metrics=["loss"], on_receipt=keep
    )
    strategy.start(grid, first_model(), num_rounds=int(context.run_config["rounds"]))
