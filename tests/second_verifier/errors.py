"""The one way in which an input is refused."""


class Refusal(Exception):
    """A reason code from verification.md, with the number of the check if it has one."""

    def __init__(self, reason: str, message: str, check: int | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.check = check
