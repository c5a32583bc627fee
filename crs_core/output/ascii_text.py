"""Text for the formats that hold only ASCII."""

import re
import unicodedata

# Stripped of its stroke like an accent, ≠ would be =.
_SPELLED = str.maketrans(
    {
        "≥": ">=",
        "≤": "<=",
        "≠": "!=",
        "±": "+-",
        "–": "-",
        "−": "-",
        "×": "x",
        "’": "'",
        "ß": "ss",
        "µ": "u",
        "°": "deg",
    }
)
_POWER = re.compile(r"(?<=\d)(?=[⁻⁰¹²³⁴-⁹])", re.ASCII)


def in_ascii(text: str) -> str:
    """Letters lose their accents, and a number keeps its power: 10⁵ is 10^5, and cm² is cm2."""
    marked = _POWER.sub("^", text).replace("⁻", "-")
    letters = unicodedata.normalize("NFKD", marked.translate(_SPELLED))
    return "".join(each for each in letters if not unicodedata.combining(each)).encode("ascii", "replace").decode()
