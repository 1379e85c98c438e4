"""The compiled scanner against Python's own splitting and conversion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avicube.sources.text import kernels


def scan(lines, wanted, width):
    text = np.frombuffer(b"".join(line + b"\n" for line in lines) + b"\t\n" * 32, np.uint8)
    starts, ends, fields, filled = kernels.find_fields(
        text, np.array(wanted), width, len(lines) + 1
    )
    return text, starts[:, : len(lines)], ends[:, : len(lines)], fields, filled


def column(values):
    text, starts, ends, _, _ = scan(values, [0], 1)
    return text, starts[0].copy(), ends[0].copy()


FIELD = st.binary(max_size=90).map(lambda data: data.translate(None, b"\t\n\r"))
ROW = st.lists(st.one_of(st.just(b""), FIELD), min_size=1, max_size=150)


@given(st.lists(ROW, min_size=1, max_size=6), st.integers(1, 100), st.booleans())
def test_fields_are_those_of_split(rows, width, crlf):
    lines = [b"\t".join(row) + b"\r" * crlf for row in rows]
    text, starts, ends, fields, filled = scan(lines, range(width), width)
    assert fields.tolist() == [len(row) for row in rows]
    for i, row in enumerate(rows):
        found = [text[a:b].tobytes() for a, b in zip(starts[:, i], ends[:, i], strict=True)]
        assert found == (row + [b""] * width)[:width]
        assert filled[i] == max(
            (n + 1 for n, f in enumerate(row) if max(f, default=0) > 32), default=0
        )


ALIKE = st.tuples(
    st.sampled_from([b"", b"12345678", b"12345678abcdefgh"]), st.text("a\0", max_size=3)
)


@given(
    st.lists(st.one_of(FIELD, ALIKE.map(lambda x: x[0] + x[1].encode())), min_size=1, max_size=99)
)
def test_codes_tell_fields_apart(values):
    codes, first = kernels.distinct(*column(values))
    order = list(dict.fromkeys(values))
    assert codes.tolist() == [order.index(value) for value in values]
    assert first.tolist() == [values.index(value) for value in order]


@given(st.from_regex(r"-?[0-9]{1,6}(\.[0-9]{0,9})?", fullmatch=True))
def test_decimals_are_rounded_as_python_does(text):
    assert kernels.decimals(*column([text.encode()]))[0] == float(text)


@pytest.mark.parametrize("text", ["-", ".", "1.2.3", "1e3", " 1", "1-", "--1", "0." + "1" * 16])
def test_other_decimals_are_left_to_python(text):
    assert kernels.decimals(*column([text.encode()]))[0] == np.inf


@given(st.text("S0123456789 -.", max_size=22))
def test_identifiers(text):
    found = kernels.whole_numbers(*column([text.encode()]), np.frombuffer(b"S", np.uint8))[0]
    good = text[:1] == "S" and text[1:].isdigit() and len(text) <= 19
    assert found == (int(text[1:]) if good else kernels.ODD if text else kernels.EMPTY)
