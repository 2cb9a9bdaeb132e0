"""Sending messages through a grid, and taking the replies a few at a time.

`Grid.pull_messages` returns every reply that has begun to arrive, whole and in memory, and waits
for the slowest. So each pull asks for one reply, on a thread of its own.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

from flwr.app import Message
from flwr.serverapp import Grid

from ._records import log

POLL_SECONDS = 0.2
# Pulls under way, and so replies in memory.
_PULLS = 4
# Polls that find no reply, which cost the SuperLink a request each.
_POLLS_A_SECOND = 50
_LEAST_GRACE_SECONDS = 5.0

_Outcome: TypeAlias = list[Message] | BaseException


def exchange(
    grid: Grid,
    messages: list[Message],
    wait: float,
    grace: float,
    enough: Callable[[], bool] = lambda: False,
) -> Iterator[Message]:
    """Yields replies until there are `enough`, or `wait` seconds are over.

    A node counts as silent only after a pull that began past that deadline, so another's slow
    upload cannot cost it its place. Past the deadline, a pull is given up after `grace` seconds.
    """
    # Flower gives no id for a message that it could not send.
    ids = [it for it in grid.push_messages(messages) if it] if messages else []
    deadline, grace = time.monotonic() + wait, max(grace, _LEAST_GRACE_SECONDS)
    due = deque((0.0, it) for it in ids)
    began: dict[str, float] = {}
    outcomes: queue.SimpleQueue[tuple[str, _Outcome]] = queue.SimpleQueue()

    while (due or began) and not enough():
        now = time.monotonic()
        while due and due[0][0] <= now and len(began) < _PULLS:
            _, asked = due.popleft()
            began[asked] = now
            threading.Thread(target=_pull, args=(grid, asked, outcomes), daemon=True).start()
        try:
            asked, outcome = outcomes.get(timeout=POLL_SECONDS)
        except queue.Empty:
            began = {it: at for it, at in began.items() if now < max(at, deadline) + grace}
            continue
        in_time = began.pop(asked, deadline) < deadline
        if isinstance(outcome, Exception):
            # Flower raises whatever it meets in a reply that it cannot decode.
            log.warning("LiSA: a reply cannot be read: %.300r", outcome)
        elif isinstance(outcome, BaseException):
            raise outcome
        elif outcome:
            yield outcome.pop()
        elif in_time:
            pause = max(POLL_SECONDS, len(due) / _POLLS_A_SECOND)
            due.append((min(time.monotonic() + pause, deadline), asked))


def _pull(grid: Grid, asked: str, outcomes: queue.SimpleQueue[tuple[str, _Outcome]]) -> None:
    try:
        replies = grid.pull_messages([asked])
        outcomes.put((asked, [it for it in replies if it.metadata.reply_to_message_id == asked]))
    except BaseException as error:
        outcomes.put((asked, error))
