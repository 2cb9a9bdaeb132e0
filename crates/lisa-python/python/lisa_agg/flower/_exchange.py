"""Sending messages through a grid, and taking the replies a few at a time.

`Grid.pull_messages` returns every reply that has begun to arrive, whole and in memory, and waits
for the slowest. So each pull asks for one reply, on a thread of its own.
"""

import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

from flwr.app import Message
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.serverapp import Grid

from ._records import log

POLL_SECONDS = 0.2
# Pulls under way, and so replies in memory.
_PULLS = 4
# Polls that find no reply, which cost the SuperLink a request each.
_POLLS_A_SECOND = 50
_LEAST_GRACE_SECONDS = 5.0
# Pulls for one reply that may raise before its node counts as silent.
_TRIES = 3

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
    nodes = {it.metadata.message_id: it.metadata.dst_node_id for it in messages}
    deadline, grace = time.monotonic() + wait, max(grace, _LEAST_GRACE_SECONDS)
    due = deque((0.0, it) for it in ids)
    began: dict[str, float] = {}
    failures: Counter[str] = Counter()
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
            # A request has failed, or Flower has met a reply that it cannot decode.
            log.warning("LiSA: a reply cannot be read: %.300r", outcome)
            failures[asked] += 1
            if failures[asked] < _TRIES:
                due.append((time.monotonic() + POLL_SECONDS, asked))
        elif isinstance(outcome, BaseException):
            raise outcome
        elif outcome:
            if _is_from(outcome[0], nodes.get(asked)):
                yield outcome.pop(0)
        elif in_time:
            pause = max(POLL_SECONDS, len(due) / _POLLS_A_SECOND)
            due.append((min(time.monotonic() + pause, deadline), asked))


def _is_from(reply: Message, node: int | None) -> bool:
    """A reply's metadata is read from bytes that its sender wrote, so it could name another."""
    sender = reply.metadata.src_node_id
    return node in (sender, None) or (sender == SUPERLINK_NODE_ID and reply.has_error())


def _pull(grid: Grid, asked: str, outcomes: queue.SimpleQueue[tuple[str, _Outcome]]) -> None:
    try:
        replies = grid.pull_messages([asked])
        outcomes.put((asked, [it for it in replies if it.metadata.reply_to_message_id == asked]))
    except BaseException as error:
        outcomes.put((asked, error))
