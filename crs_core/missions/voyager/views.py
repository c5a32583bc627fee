"""Voyager's status, in words."""

from collections.abc import Iterator

from crs_core.missions.interface import Row


def status(chapter: Row) -> Iterator[tuple[str, str, bool]]:
    yield "data mode", str(chapter["data_mode"]), True
    for number, word in enumerate(chapter["status_words"]):
        if word is not None:
            yield f"status word {number}", f"0x{word:03X}", True
    if chapter["command"] is not None:
        yield "last command", f"0x{chapter['command']:03X}", True
