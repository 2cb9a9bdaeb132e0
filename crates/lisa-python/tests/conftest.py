"""The environment of every test."""

import os

# Before anything imports Flower, here or in a child process.
os.environ.update(
    FLWR_TELEMETRY_ENABLED="0",
    FLWR_DISABLE_UPDATE_CHECK="1",
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1",
    RAY_USAGE_STATS_ENABLED="0",
    OPENBLAS_NUM_THREADS="1",
)
os.environ.pop("LISA_TRIAL", None)
