"""The released documentation's Python examples. They never change: see `.ci/released`."""

import re
from concurrent.futures import ThreadPoolExecutor

import lisa_agg
import numpy as np
from flwr.clientapp import ClientApp
from support import PATIENCE, REPOSITORY
from test_service import NAMES, address, folder  # noqa: F401 (fixtures)
from world import BOUND, World, arrays_of, fedavg


def examples(page):
    text = (REPOSITORY / "tests/released/examples" / page).read_text()
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


REHEARSAL, PARTICIPANT, OPERATOR = examples("python.md")
CLIENT_APP, SERVER_APP = examples("flower.md")


def run(example, **names):
    """The example's variables at its end. `names` are those that it leaves to its reader."""
    exec(example, names)
    return names


def test_the_rehearsal_prints_what_its_comments_say(capsys):
    run(REHEARSAL)
    said = re.findall(r"^print\(.*\)  # (.*)$", REHEARSAL, re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == said


def test_the_participants_and_the_operator_train_for_ten_rounds(folder, address, monkeypatch):  # noqa: F811
    def play(example, **names):
        here = example.replace("lisa.example:4433", address)
        assert address in here
        return run(here, lisa_agg=lisa_agg, model=np.float32([0]), **names)

    def train(model):
        return model + np.float32(0.5), 3

    monkeypatch.chdir(folder)
    with ThreadPoolExecutor(len(NAMES)) as pool:
        users = [pool.submit(play, PARTICIPANT.replace("north", it), train=train) for it in NAMES]
        last = play(OPERATOR)["result"]
        assert abs(last.aggregate - 5) <= 10 * last.error_bound
        assert all(user.result(PATIENCE)["model"] == last.aggregate for user in users)


def test_the_flower_apps_give_fedavgs_model_after_ten_rounds(tmp_path, monkeypatch):
    world = World(tmp_path, users=3)
    world.app = run(CLIENT_APP, ClientApp=ClientApp)["app"]
    world.app.train()(world._train)
    world.app.evaluate()(world._evaluate)
    monkeypatch.chdir(tmp_path)
    result = run(SERVER_APP, grid=world, first_model=world.first)["result"]
    assert len(world.seen[0]) == 10
    for name, expected in fedavg(world.seen[0][-1], range(3)).items():
        np.testing.assert_allclose(arrays_of(result.arrays)[name], expected, rtol=0, atol=BOUND)
