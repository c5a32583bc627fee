"""Random damage to a file."""

import pytest
from hypothesis import strategies as st

# Hypothesis's own warning would hide the failure that it reports, and another test's unclosed socket is not the reader's.
warnings_fail = pytest.mark.filterwarnings(
    "error", "ignore::hypothesis.errors.HypothesisWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)

WOUNDS = st.tuples(
    st.sampled_from(["overwrite", "insert", "delete", "cut", "repeat"]),
    st.one_of(st.integers(0, 300), st.integers(3500, 3600), st.integers(0, 50_000)),
    st.one_of(st.binary(min_size=1, max_size=8), st.sampled_from([b"\xff" * 40, bytes(40), bytes(4000)])),
)


def wounded(data, wounds):
    for kind, position, patch in wounds:
        head, tail = data[: position % (len(data) + 1)], data[position % (len(data) + 1) :]
        data = (
            head
            + {
                "overwrite": patch + tail[len(patch) :],
                "insert": patch + tail,
                "delete": tail[len(patch) :],
                "cut": b"",
                "repeat": head[-7000:] + tail,
            }[kind]
        )
    return data
