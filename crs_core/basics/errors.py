"""Errors that are shown to the user as one line, with no traceback."""

from typing import Literal

Blame = Literal["tape", "mismatch", "environment", "unknown"]
"""What a failure is due to. A mismatch is between a tape and valid settings; invalid ones are the environment's."""


class CrsError(Exception):
    """A fault that trying again will not cure."""


class TapeError(CrsError):
    """The file cannot be reduced. Whoever knows the file's name puts it in front."""


class AgainstSettings(TapeError):
    """The tape cannot be reduced with these settings, though it might be with others."""


class OutOfReach(TapeError):
    """The tape may be sound, but this machine lacks the library or the credentials to read it."""


class TooLarge(AgainstSettings):
    """A tape passes one of the limits, which no other way of reading it would cure."""


class SeveralTapes(TapeError):
    """An archive or a folder holds tapes of different kinds, which cannot be reduced as one."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(names)
        self.names = names

    def __str__(self) -> str:
        listed = ", ".join(self.names[:5]) + ", ..." * (len(self.names) > 5)
        return (
            f"holds tapes of different kinds ({listed}); `crs run` takes them one by one, or add one's name to the path"
        )


class StoreError(CrsError):
    """The store is missing, refused or damaged."""


class UsageError(CrsError):
    """An argument or a setting is wrong."""


class PassingFault(Exception):
    """A fault of the disk or the network, which may be gone at the next try."""


def blame_for(error: BaseException) -> Blame:
    if isinstance(error, AgainstSettings):
        return "mismatch"
    if isinstance(error, TapeError) and not isinstance(error, OutOfReach):
        return "tape"
    return "environment" if isinstance(error, CrsError | PassingFault | OSError | ImportError) else "unknown"


def explain(error: BaseException) -> str:
    if isinstance(error, CrsError | PassingFault):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"
