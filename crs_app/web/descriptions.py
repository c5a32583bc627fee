"""Quantities in words, for the forms and for HAPI."""

from crs_core.missions.registry import TABLES, describe


def in_words(spacecraft: str, name: str) -> str:
    """Of a rate or a curve."""
    about = describe(spacecraft, name)
    return f"{about.group}: {about.text}"


def column_in_words(spacecraft: str, name: str) -> str:
    """Of a column of the chapters."""
    column = next(each for each in TABLES[spacecraft]["chapters"] if each.name == name)
    return str(column.metadata[b"description"].decode())
