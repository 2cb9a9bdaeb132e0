"""Times the masking step of Flower's SecAgg+ client, once for each line of input.

Usage: flower_masking.py VALUES NEIGHBOURS
"""

import os
import sys
import time

import numpy as np
from flwr.app import ConfigRecord
from flwr.client.mod.secure_aggregation.secaggplus_mod import (
    SecAggPlusState,
    _collect_masked_vectors,
)
from flwr.common import ndarrays_to_parameters
from flwr.common.secure_aggregation.crypto.symmetric_encryption import (
    encrypt,
    generate_shared_key,
)
from flwr.common.secure_aggregation.secaggplus_constants import Key
from flwr.common.secure_aggregation.secaggplus_utils import share_keys_plaintext_concat
from flwr.supercore.primitives.asymmetric import (
    generate_key_pairs,
    private_key_to_bytes,
    public_key_to_bytes,
)


def client(neighbours: int) -> tuple[SecAggPlusState, ConfigRecord]:
    """A client that has exchanged keys, with Flower's defaults, and the server's request."""
    secret, _ = generate_key_pairs()
    state = SecAggPlusState()
    state.nid, state.threshold = neighbours // 2, neighbours // 2
    state.clipping_range, state.target_range = 8.0, 1 << 22
    state.mod_range, state.max_weight = 1 << 32, 1000.0
    state.sk1, state.rd_seed = private_key_to_bytes(secret), os.urandom(32)
    state.public_keys_dict, state.ss2_dict = {}, {}
    state.rd_seed_share_dict, state.sk1_share_dict = {}, {}
    sources = [node for node in range(neighbours + 1) if node != state.nid]
    ciphertexts = []
    for node in sources:
        _, public = generate_key_pairs()
        state.public_keys_dict[node] = (public_key_to_bytes(public), b"")
        state.ss2_dict[node] = generate_shared_key(secret, public)
        shares = share_keys_plaintext_concat(node, state.nid, os.urandom(48), os.urandom(48))
        ciphertexts.append(encrypt(state.ss2_dict[node], shares))
    return state, ConfigRecord({Key.CIPHERTEXT_LIST: ciphertexts, Key.SOURCE_LIST: sources})


def main() -> None:
    values, neighbours = map(int, sys.argv[1:])
    state, request = client(neighbours)
    update = np.random.default_rng(0).uniform(-8, 8, values).astype(np.float32)
    parameters = ndarrays_to_parameters([update])
    for _ in sys.stdin:
        started = time.perf_counter()
        _collect_masked_vectors(state, request, 1, parameters)
        print(time.perf_counter() - started, flush=True)


if __name__ == "__main__":
    main()
