"""`run` and `verify`."""

import json
import re
import sys
import types

import lisa_agg
import numpy as np
import pytest
from lisa_agg import ConfigError, InputError, InputWarning, VerificationError
from support import REPOSITORY, call, installed

FIVE = [np.array([user, 10 * user]) for user in range(5)]


@pytest.fixture(scope="module")
def result():
    return lisa_agg.run(FIVE, context=b"c" * 32, names=list("abcde"))


def test_integers_sum_exactly(result):
    assert result.aggregate.tolist() == [10, 100]
    assert result.aggregate.dtype == np.int64
    assert (result.included, result.error_bound, result.verified) == ([0, 1, 2, 3, 4], 0, True)
    assert result.federation.names == list("abcde")


@pytest.mark.parametrize(
    ("option", "version"), [({}, 2), ({"protocol": 1}, 1), ({"protocol": 2}, 2)]
)
def test_a_federation_keeps_the_chosen_protocol(option, version):
    total = lisa_agg.run(FIVE, **option)
    federation = lisa_agg.Federation.from_toml(total.federation.to_toml())
    assert (total.federation.protocol, federation.protocol) == (version, version)
    assert lisa_agg.verify(total.receipt, federation).aggregate.tolist() == [10, 100]


def test_a_weighted_mean_is_within_its_error_bound():
    inputs, weights = np.random.default_rng(0).normal(scale=20, size=(6, 7, 3)), range(1, 7)
    mean = lisa_agg.run(inputs, np.array(weights, float), average=True)
    assert 0 < np.abs(mean.aggregate - np.average(inputs, 0, weights)).max() <= mean.error_bound
    assert mean.error_bound < 1e-6
    assert mean.total_weight == 21


@pytest.mark.parametrize("container", [list, tuple])
def test_a_sequence_of_arrays_keeps_its_structure(container):
    total = lisa_agg.run([container([np.ones((2, 1)), np.int8(3), np.empty((0, 4))])] * 3).aggregate
    assert type(total) is container
    assert [(it.shape, it.sum()) for it in total] == [((2, 1), 6), ((), 9), ((0, 4), 0)]


def test_a_list_of_numbers_is_one_array():
    assert lisa_agg.run([[1, 2], [3, 4], [5, 6]]).aggregate.tolist() == [9, 12]


def test_dicts_are_matched_by_name_and_keep_the_first_order():
    total = lisa_agg.run([{"b": 1, "a": 10}, {"a": 20, "b": 2}, {"a": 30, "b": 3}]).aggregate
    assert list(total.items()) == [("b", 6), ("a", 60)]


def test_any_memory_layout_is_read_by_value():
    base = np.arange(12.0).reshape(3, 4)
    unaligned = np.frombuffer(b"\0" + base.tobytes(), offset=1).reshape(3, 4)
    strided, backwards = np.repeat(base, 2, axis=1)[:, ::2], base[::-1].copy()[::-1]
    forms = [np.asfortranarray(base), strided, backwards, base.astype(">f8"), unaligned]
    total = lisa_agg.run([*forms, np.broadcast_to(1.0, (3, 4))])
    np.testing.assert_allclose(total.aggregate, 5 * base + 1, rtol=0, atol=total.error_bound)
    assert total.aggregate.flags.writeable


@pytest.mark.parametrize(("average", "whole"), [(False, "int64"), (True, "float64")])
def test_types_widen_as_documented(average, whole):
    given = ["float16", "float32", "float64", "bool", "uint8", "uint64"]
    total = lisa_agg.run([{it: np.ones(1, it) for it in given}] * 3, average=average).aggregate
    assert [it.dtype.name for it in total.values()] == [*["float32"] * 2, "float64", *[whole] * 3]
    assert all(it == (1 if average else 3) for it in total.values())


def test_a_state_dict_comes_back_as_tensors(monkeypatch):
    class Tensor:
        """As strict as PyTorch's about gradients and bfloat16, which float16 stands for."""

        def __init__(self, array):
            self.array = array

        def is_floating_point(self):
            return self.array.dtype.kind == "f"

        def element_size(self):
            return self.array.itemsize

        def float(self):
            return Tensor(self.array.astype(np.float32))

        def numpy(self, *, force=False):
            assert force and self.array.dtype != np.float16
            return self.array

    monkeypatch.setitem(
        sys.modules, "torch", types.SimpleNamespace(Tensor=Tensor, from_numpy=Tensor)
    )
    state = {"weight": Tensor(np.float16([0.5, 2])), "steps": Tensor(np.array(7, np.int16))}
    total = lisa_agg.run([state] * 3).aggregate
    assert {name: it.array.tolist() for name, it in total.items()} == {
        "weight": [1.5, 6],
        "steps": 21,
    }
    assert total["steps"].array.dtype == np.int64


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.array([1, np.nan]), "array[1] is NaN"),
        (np.zeros(3), "has shape [3], not [2]"),
        (np.array([1j, 2]), "complex128"),
        (np.array(["a", "b"]), "cannot be summed"),
        (None, "object"),
        (np.array([2**63, 0], np.uint64), "int64 cannot hold"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ({1: np.zeros(2)}, "not a string"),
        ({"a": [[1], [2, 3]]}, "not an array of numbers"),
        ([], "no values"),
    ],
)
def test_an_unusable_input_is_named_with_its_cause(bad, cause):
    with pytest.raises(InputError, match=rf"inputs\[2\]: .*{re.escape(cause)}"):
        lisa_agg.run([np.zeros(2), np.zeros(2), bad])


@pytest.mark.parametrize("weight", [0, -1, 1.5, float("nan"), 2**70, "1"])
def test_a_weight_is_never_rounded_or_wrapped(weight):
    with pytest.raises(InputError, match=r"inputs\[4\]: the weight"):
        lisa_agg.run(FIVE, [1, 1, 1, 1, weight])


def test_there_is_one_weight_a_user():
    with pytest.raises(InputError, match="5 inputs and 2 weights"):
        lisa_agg.run(FIVE, [1, 2])


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"bits": 65}, "^bits is 65"),
        ({"bits": 300}, "^bits must be"),
        ({"range": -1}, "^range is -1"),
        ({"context": b"short"}, "32 bytes"),
        ({"mode": "trusting"}, "^mode: "),
        ({"protocol": 3}, "protocol must be 1 or 2"),
        ({"protocol": 258}, "protocol must be 1 or 2"),
        ({"protocol": "2"}, "protocol must be 1 or 2"),
        ({"corrupt": 1}, "^corrupt: "),
        ({"corrupt": 0.6}, "no plan exists"),
        ({"faults": {"fire": 1}}, "^faults: "),
        ({"names": ["same"] * 5}, "two users are named"),
    ],
)
def test_a_bad_option_is_named(option, cause):
    with pytest.raises(ConfigError, match=cause):
        lisa_agg.run(FIVE, **option)


def test_a_value_out_of_range_is_clipped_only_on_request():
    inputs = [np.array([0.5]), np.array([0.5]), np.array([3.0])]
    with pytest.raises(InputError, match="outside this round's range"):
        lisa_agg.run(inputs, range=1)
    with pytest.warns(InputWarning, match=r"inputs\[2\]: clipped 1 value"):
        assert lisa_agg.run(inputs, range=1, clip=True).aggregate == 2


def test_the_sum_covers_just_the_users_included():
    total = lisa_agg.run([2**user for user in range(20)], faults={"absent": 2, "silent": 1})
    assert (len(total.included), len(total.recovered)) == (18, 1)
    assert total.aggregate == sum(2**user for user in total.included)


def test_a_server_that_tampers_is_caught():
    with pytest.raises(VerificationError, match="not the one that the users committed to"):
        lisa_agg.run(FIVE, faults={"tamper": 1})


def test_a_result_without_a_proof_does_not_verify():
    total = lisa_agg.run(FIVE, mode="malicious")
    assert not total.verified
    with pytest.raises(VerificationError, match="no proof"):
        lisa_agg.verify(total.receipt, total.federation)


def test_a_receipt_verifies_from_the_federation_file_alone(result, tmp_path):
    result.federation.save(tmp_path)
    for given in (tmp_path, lisa_agg.Federation.from_toml(result.federation.to_toml())):
        checked = lisa_agg.verify(result.receipt, given, round=result.round, context=b"c" * 32)
        assert checked.aggregate.tolist() == [10, 100]
        assert checked.federation == result.federation


def test_verify_infers_the_structure_unless_given_one():
    total = lisa_agg.run([[np.ones(1), np.ones(2)]] * 3)
    assert type(lisa_agg.verify(total.receipt, total.federation).aggregate) is list
    like = {"arr_1": 0, "arr_0": 0}
    assert list(lisa_agg.verify(total.receipt, total.federation, like=like).aggregate) == [*like]


def test_a_damaged_receipt_or_a_false_claim_is_refused(result):
    receipt = result.receipt
    flipped = [receipt[:at] + bytes([receipt[at] ^ 1]) + receipt[at + 1 :] for at in (0, 99, -9)]
    for damaged in [b"", receipt[:-1], receipt + b"\0", *flipped]:
        with pytest.raises(VerificationError):
            lisa_agg.verify(damaged, result.federation)
    for claim, cause in (({"round": 9}, "not round 9"), ({"context": bytes(32)}, "context")):
        with pytest.raises(VerificationError, match=cause):
            lisa_agg.verify(receipt, result.federation, **claim)


def test_another_federation_neither_verifies_nor_overwrites(result, tmp_path):
    other = lisa_agg.run(FIVE).federation
    with pytest.raises(VerificationError, match="another federation"):
        lisa_agg.verify(result.receipt, other)
    other.save(tmp_path)
    with pytest.raises(ConfigError, match="it exists"):
        result.federation.save(tmp_path)


def test_the_installed_verifier_checks_a_receipt(result, tmp_path):
    result.federation.save(tmp_path)
    (tmp_path / "receipt.lisa").write_bytes(result.receipt)
    command = [installed("lisa-verify"), tmp_path / "receipt.lisa", "--federation", tmp_path]
    assert json.loads(call(*command, "--json"))["valid"]
    assert not json.loads(call(*command, "--json", "--round", "9", status=1))["valid"]


def test_a_forked_child_gets_an_error_and_does_not_hang():
    script = """
import os, lisa_agg
lisa_agg.run([1, 2, 3])
if os.fork():
    os.wait()
else:
    try:
        lisa_agg.run([1, 2, 3])
    except lisa_agg.ConfigError as error:
        print(error)
"""
    assert "forked" in call(sys.executable, "-c", script)


def test_the_manuals_first_example_prints_what_it_says():
    manual = (REPOSITORY / "docs/python.md").read_text()
    code = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    said = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert said and call(sys.executable, "-c", code).splitlines() == said
