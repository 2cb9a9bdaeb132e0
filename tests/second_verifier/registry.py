"""Users, the Merkle tree over them, and excerpts of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .encoding import Reader
from .transcript import Transcript, num


@dataclass(frozen=True)
class User:
    name: str
    signing_key: bytes
    exchange_key: bytes

    @staticmethod
    def read(reader: Reader) -> "User":
        return User(reader.string(), reader.fixed(32), reader.fixed(32))

    def has_valid_name(self) -> bool:
        return 1 <= len(self.name.encode()) <= 255

    def leaf(self, index: int) -> bytes:
        keys = self.signing_key, self.exchange_key
        return Transcript("lisa/1 registry leaf", num(index), self.name.encode(), *keys).output(32)


def _parent(children: Sequence[bytes]) -> bytes:
    if len(children) == 1:
        return children[0]
    return Transcript("lisa/1 registry node", *children).output(32)


def tree(users: Sequence[User]) -> list[list[bytes]]:
    """Every level of the tree, leaves first."""
    levels = [[user.leaf(index) for index, user in enumerate(users)]]
    while len(below := levels[-1]) > 1:
        levels.append([_parent(below[i : i + 2]) for i in range(0, len(below), 2)])
    return levels


@dataclass(frozen=True)
class Excerpt:
    users: list[User]
    siblings: list[bytes]

    @staticmethod
    def read(reader: Reader) -> "Excerpt":
        return Excerpt(reader.many(User.read), reader.arrays(32))

    def proves(self, indices: Sequence[int], width: int, root: bytes) -> bool:
        """Whether these are the users at `indices` in a registry of `width` users."""
        if len(self.users) != len(indices):
            return False
        if not all(user.has_valid_name() for user in self.users):
            return False
        known = {i: user.leaf(i) for i, user in zip(indices, self.users, strict=True)}
        siblings = iter(self.siblings)
        while width > 1:
            parents = {}
            for parent in sorted({index // 2 for index in known}):
                places = range(2 * parent, min(2 * parent + 2, width))
                children = [known.get(i) or next(siblings, b"") for i in places]
                if not all(children):
                    return False
                parents[parent] = _parent(children)
            known, width = parents, (width + 1) // 2
        return next(siblings, None) is None and (not indices or known[0] == root)
