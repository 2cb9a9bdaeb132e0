"""Which Flower node is which user, and carrying a round's steps to them."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from flwr.app import ConfigRecord, Message, RecordDict
from flwr.serverapp import Grid

from .. import _native
from .._federation import Federation
from ..errors import RoundError, VerificationError
from ._records import RECORD, entry, log

_POLL_SECONDS = 0.2


class Nodes:
    """The nodes that are taking part. One that fails to reply is left out until it is greeted
    again, so that it delays one step of a round and not all.

    A node only claims its user. All that claim one are asked, and a signature decides.
    """

    def __init__(self, grid: Grid, federation: Federation, message_type: str, wait: float) -> None:
        self.grid = grid
        self.users: dict[int, int] = {}
        self._federation, self._message_type, self._wait = federation, message_type, wait
        self._runs: dict[int, bytes] = {}
        self._refusals: Counter[str] = Counter()

    def gather(self, wanted: int) -> None:
        """Waits a step's time for `wanted` nodes to connect, and greets those that are new."""
        self._refusals.clear()
        deadline = time.monotonic() + self._wait
        while len(online := set(self.grid.get_node_ids())) < wanted and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        self.users = {node: user for node, user in self.users.items() if node in online}
        hello = [self.message(node, {"hello": True}) for node in online - self.users.keys()]
        for reply in self._exchange(hello, lambda: False):
            self._read(reply, self._register)
        found, needed = len(set(self.users.values())), self._federation.min_users
        if found < needed:
            raise RoundError(f"{found} users are connected, and min_users is {needed}")

    def run_digest(self) -> bytes:
        """The hash of the run's configuration, as most nodes have it."""
        return Counter(self._runs[node] for node in self.users).most_common(1)[0][0]

    def message(
        self, node: int, request: Mapping[str, Any], beside: RecordDict | None = None
    ) -> Message:
        content = RecordDict({**(beside or {}), RECORD: ConfigRecord(dict(request))})
        return Message(content, dst_node_id=node, message_type=self._message_type)

    def carry(self, round: _native.Round, until: str) -> None:
        """Runs the round's steps up to the one named."""
        while round.step() != until:
            duties = {node: duty for node, user in self.users.items() if (duty := round.duty(user))}
            messages = [self.message(node, {"duty": duty}) for node, duty in duties.items()]
            self.finish_step(round, duties, self._exchange(messages, round.is_complete))

    def finish_step(
        self, round: _native.Round, asked: Iterable[int], replies: Iterable[Message]
    ) -> None:
        def receive(node: int, record: ConfigRecord) -> None:
            answer, vector = entry(record, "answer", bytes), entry(record, "vector", bytes)
            round.receive(self.users[node], answer, vector)

        silent = set(asked)
        for reply in replies:
            # The SuperLink itself replies for a node that it has lost.
            if reply.metadata.src_node_id in silent:
                silent.remove(reply.metadata.src_node_id)
                self._read(reply, receive)
        if not round.is_complete():
            for node in silent:
                log.warning("LiSA: %s is silent in the %s step", self._name(node), round.step())
                del self.users[node]
        round.advance()

    def explained(self, failure: object) -> RoundError:
        """The failure, with what the nodes said most often in this round."""
        said = (f"; {count} said {reason!r}" for reason, count in self._refusals.most_common(3))
        return RoundError(f"{failure}{''.join(said)}")

    def _register(self, node: int, record: ConfigRecord) -> None:
        user, run = entry(record, "user", int), entry(record, "run", bytes)
        if entry(record, "federation", str) != self._federation.fingerprint:
            raise VerificationError("it is in another federation")
        if not 0 <= user < self._federation.users:
            raise VerificationError("it is no user of this federation")
        self.users[node], self._runs[node] = user, run

    def _read(self, reply: Message, take: Callable[[int, ConfigRecord], None]) -> None:
        node = reply.metadata.src_node_id
        try:
            if reply.has_error():
                raise VerificationError(str(reply.error.reason)[:300])
            if RECORD not in reply.content.config_records:
                raise VerificationError("its app lacks lisa_mod")
            take(node, reply.content.config_records[RECORD])
        except VerificationError as error:
            self._refusals[str(error)] += 1
            log.warning("LiSA: no answer from %s: %r", self._name(node), str(error))

    def _exchange(self, messages: list[Message], enough: Callable[[], bool]) -> Iterator[Message]:
        """Unlike `Grid.send_and_receive`, this stops as soon as there are enough replies."""
        pending = set(self.grid.push_messages(messages)) if messages else set()
        deadline = time.monotonic() + self._wait
        while pending:
            for reply in self.grid.pull_messages(list(pending)):
                pending.discard(reply.metadata.reply_to_message_id)
                yield reply
            if not pending or enough() or time.monotonic() >= deadline:
                return
            time.sleep(_POLL_SECONDS)

    def _name(self, node: int) -> str:
        names = self._federation.names
        return repr(names[self.users[node]]) if names and node in self.users else f"node {node}"
