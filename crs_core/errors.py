"""Errors that are shown to the user as one line, with no traceback."""


class CrsError(Exception):
    """A fault that trying again will not cure."""


class TapeError(CrsError):
    """The file cannot be reduced. Whoever knows the file's name puts it in front."""


class StoreError(CrsError):
    """The store is missing, refused or damaged."""


class UsageError(CrsError):
    """An argument or a setting is wrong."""


class PassingFault(Exception):
    """A fault of the disk or the network, which may be gone at the next try."""


def explain(error: BaseException) -> str:
    if isinstance(error, CrsError | PassingFault):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"
