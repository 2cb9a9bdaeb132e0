"""Which Flower node is which user, and carrying a round's steps to them."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from flwr.app import Error, Message, RecordDict
from flwr.serverapp import Grid

from .. import _native
from .._federation import Federation
from ..errors import RoundError, VerificationError
from ._exchange import POLL_SECONDS, exchange
from ._records import log
from ._wire import CHUNKED, PLAIN, Envelope, pack

_MAX_REASON = 300


@dataclass(frozen=True)
class Greeting:
    """What a node says of itself. All that claim one user are asked, and a signature decides."""

    user: int
    run_hash: bytes
    form: int


@dataclass
class Step:
    """A step that waits for replies."""

    round: _native.Aggregation
    silent: set[int]


class Nodes:
    """The nodes that are taking part. One that fails to reply is left out until it is greeted
    again, so that it delays one step of a round and not all.
    """

    def __init__(self, grid: Grid, federation: Federation, message_type: str, wait: float) -> None:
        self.greeted: dict[int, Greeting] = {}
        self._grid, self._federation = grid, federation
        self._message_type, self._wait = message_type, wait
        self._refusals: Counter[str] = Counter()

    def gather(self, wanted: int) -> None:
        """Waits a step's time for `wanted` nodes to connect, and greets those that are new."""
        self._refusals.clear()
        deadline = time.monotonic() + self._wait
        while (
            len(online := set(self._grid.get_node_ids())) < wanted and time.monotonic() < deadline
        ):
            time.sleep(POLL_SECONDS)
        self.greeted = {node: it for node, it in self.greeted.items() if node in online}
        hello = pack({"hello": True}, PLAIN)
        messages = [self._message(node, hello) for node in online - self.greeted.keys()]
        for reply in exchange(self._grid, messages, self._wait, self._wait):
            self._read(reply, self._register)
        found, needed = len(self.users()), self._federation.min_users
        if found < needed:
            raise RoundError(f"{found} users are connected, and min_users is {needed}")

    def users(self) -> set[int]:
        return {it.user for it in self.greeted.values()}

    def run_hash(self) -> bytes:
        """The hash of the run's configuration, as most users have it."""
        votes = dict.fromkeys((it.user, it.run_hash) for it in self.greeted.values())
        return Counter(run_hash for _, run_hash in votes).most_common(1)[0][0]

    def ask(
        self,
        round: _native.Aggregation,
        users: set[int],
        entries: Mapping[str, Any] | None = None,
        beside: RecordDict | None = None,
    ) -> tuple[Step, list[Message]]:
        """The messages for those of `users` that have a duty. Equal ones share their content."""
        contents: dict[tuple[bytes, int], RecordDict] = {}
        messages = []
        for node, it in self.greeted.items():
            if it.user in users and (duty := round.duty(it.user)):
                if (duty, it.form) not in contents:
                    contents[duty, it.form] = pack(
                        {"duty": duty, **(entries or {})}, it.form, beside
                    )
                messages.append(self._message(node, contents[duty, it.form]))
        return Step(round, {it.metadata.dst_node_id for it in messages}), messages

    def carry(self, round: _native.Aggregation, until: str) -> None:
        """Runs the round's steps up to the one named."""
        while round.step() != until:
            step, messages = self.ask(round, self.users())
            replies = exchange(self._grid, messages, self._wait, self._wait, round.is_complete)
            self.finish(step, replies)

    def receive(self, step: Step, reply: Message) -> None:
        """Gives a reply to the round, and leaves nothing large in it."""

        def take(node: int, envelope: Envelope) -> None:
            answer, vector = envelope.require("answer", bytes), envelope.require("vector", bytes)
            step.round.receive(self.greeted[node].user, answer, vector)

        # The SuperLink itself replies for a node that it has lost.
        if reply.metadata.src_node_id in step.silent:
            step.silent.remove(reply.metadata.src_node_id)
            self._read(reply, take)

    def finish(self, step: Step, replies: Iterable[Message]) -> None:
        for reply in replies:
            self.receive(step, reply)
        if not step.round.is_complete():
            for node in step.silent:
                name = self._name(node)
                log.warning("LiSA: %s is silent in the %s step", name, step.round.step())
                del self.greeted[node]
        step.round.advance()

    def explained(self, failure: object) -> RoundError:
        """The failure, with what the nodes said most often in this round."""
        said = (f"; {count} said {reason!r}" for reason, count in self._refusals.most_common(3))
        return RoundError(f"{failure}{''.join(said)}")

    def _message(self, node: int, content: RecordDict) -> Message:
        return Message(content, dst_node_id=node, message_type=self._message_type)

    def _register(self, node: int, envelope: Envelope) -> None:
        user, run_hash = envelope.require("user", int), envelope.require("run", bytes)
        if envelope.require("federation", str) != self._federation.fingerprint:
            raise VerificationError("it is in another federation")
        if not 0 <= user < self._federation.users:
            raise VerificationError("it is no user of this federation")
        if len(run_hash) != 32:
            raise VerificationError("its hash of the run's configuration is not 32 bytes")
        knows_chunks = (envelope.get("newest-form", int) or PLAIN) >= CHUNKED
        self.greeted[node] = Greeting(user, run_hash, CHUNKED if knows_chunks else PLAIN)

    def _read(self, reply: Message, take: Callable[[int, Envelope], None]) -> None:
        node = reply.metadata.src_node_id
        try:
            if reply.has_error():
                reply.error = Error(reply.error.code, str(reply.error.reason)[:_MAX_REASON])
                raise VerificationError(reply.error.reason)
            content, reply.content = reply.content, RecordDict()
            envelope = Envelope.open(content)
            if not envelope.entries:
                raise VerificationError("its app lacks lisa_mod")
            take(node, envelope)
        except VerificationError as error:
            self._refusals[str(error)] += 1
            log.warning("LiSA: no answer from %s: %r", self._name(node), str(error))

    def _name(self, node: int) -> str:
        names, greeting = self._federation.names, self.greeted.get(node)
        return repr(names[greeting.user]) if names and greeting else f"node {node}"
