"""Compiled loops over a block of tab-separated text.

A general CSV reader builds every wanted field as a string first, which is most of the cost of
reading eBird's wide rows. These find the fields 64 bytes at a time and convert them in place.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

PADDING = 64  # readable bytes that must follow a block's last newline
EMPTY, ODD = -1, -2  # what `whole_numbers` gives for a field that is no number

_TAB, _NEWLINE, _RETURN = 9, 10, 13
_POWERS = 10.0 ** np.arange(16)
_ONE = np.uint64(1)


def _load(context: Any, builder: Any, array_type: Any, array: Any, at: Any, kind: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.load(builder.bitcast(builder.gep(data, [at]), kind.as_pointer()), align=1)


@intrinsic
def _matches(_: Any, text: Any, at: Any, byte: Any) -> Any:
    """Bit i is set where text[at + i] is `byte`, for 64 bytes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        chunk = _load(context, builder, signature.args[0], args[0], args[1], vector)
        same = builder.icmp_unsigned("==", chunk, ir.Constant(vector, [byte.literal_value] * 64))
        return builder.bitcast(same, ir.IntType(64))

    return (
        (types.uint64(text, types.int64, byte), build) if hasattr(byte, "literal_value") else None
    )


@intrinsic
def _word(_: Any, text: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(context, builder, signature.args[0], args[0], args[1], ir.IntType(64))

    return types.uint64(text, types.int64), build


@intrinsic
def _bits_set(_: Any, mask: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


@njit(cache=True, nogil=True)
def find_fields(
    text: np.ndarray, wanted: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Starts and ends of the `wanted` fields as (column, line), and two counts for each line:
    its fields, and its fields up to the last that holds anything.
    """
    size = len(text) - PADDING
    lines = 0
    for at in range(0, size, 64):
        found = _matches(text, at, _NEWLINE)
        if size - at < 64:
            found &= (_ONE << np.uint64(size - at)) - _ONE
        lines += _bits_set(found)

    starts = np.empty((len(wanted), lines), np.uint32)
    ends = np.empty((len(wanted), lines), np.uint32)
    fields = np.empty(lines, np.int32)
    filled = np.empty(lines, np.int32)
    tabs = np.empty(width + 80, np.int64)  # tabs[i] is just before field i
    begin = 0
    for line in range(lines):
        tabs[0] = begin - 1
        count, at = 1, begin
        while True:
            newline = _matches(text, at, _NEWLINE)
            found = _matches(text, at, _TAB) & (newline ^ (newline - _ONE))
            slot = np.uint64(min(count, width + 1))
            count += _bits_set(found)
            # Twelve at a time, used or not: a test after each tab would be mispredicted.
            while found:
                for _ in range(12):
                    tabs[slot] = at + np.int64(trailing_zeros(found))
                    found &= found - _ONE
                    slot += _ONE
            if newline:
                break
            at += 64
        end = at + np.int64(trailing_zeros(newline))
        following = end + 1
        while end > begin and text[end - 1] == _RETURN:
            end -= 1
        if count <= width:
            tabs[count] = end
        for column in range(len(wanted)):
            field = np.uint64(wanted[column])
            present = wanted[column] < count
            starts[column, line] = tabs[field] + 1 if present else end
            ends[column, line] = tabs[field + _ONE] if present else end
        fields[line] = count
        while end > begin and text[end - 1] <= 32:
            count -= text[end - 1] == _TAB
            end -= 1
        filled[line] = count if end > begin else 0
        begin = following
    return starts, ends, fields, filled


@njit(cache=True, nogil=True, inline="always")
def _bytes_at(text: np.ndarray, at: int, left: int) -> np.uint64:
    """Up to eight bytes as a number."""
    word = _word(text, at)
    return word if left >= 8 else word & ((_ONE << np.uint64(8 * left)) - _ONE)


@njit(cache=True, nogil=True)
def distinct(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A code for each line's field, and the first line on which each code stands."""
    bits = 4
    while (1 << bits) < 2 * len(starts):
        bits += 1
    table = np.zeros(1 << bits, np.uint32)  # code + 1
    codes = np.empty(len(starts), np.int32)
    first = np.empty(len(starts), np.int32)
    known = 0
    for line in range(len(starts)):
        start = np.int64(starts[line])
        length = np.int64(ends[line]) - start
        mixed = np.uint64(length)
        for i in range(0, length, 8):
            mixed = (mixed ^ _bytes_at(text, start + i, length - i)) * np.uint64(0x9E3779B97F4A7C15)
        slot = mixed >> np.uint64(64 - bits)
        while table[slot]:
            other = np.uint32(first[table[slot] - _ONE])
            there = np.int64(starts[other])
            difference = np.uint64(np.int64(ends[other]) - there - length)
            if not difference:
                for i in range(0, length, 8):
                    left = length - i
                    difference |= _bytes_at(text, start + i, left) ^ _bytes_at(
                        text, there + i, left
                    )
                if not difference:
                    break
            slot = (slot + _ONE) & np.uint64((1 << bits) - 1)
        if not table[slot]:
            first[known] = line
            known += 1
            table[slot] = known
        codes[line] = table[slot] - 1
    return codes, first[:known]


@njit(cache=True, nogil=True)
def whole_numbers(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray, prefix: np.ndarray
) -> np.ndarray:
    """Fields that are `prefix` and then 1 to 18 digits."""
    values = np.empty(len(starts), np.int64)
    for line in range(len(starts)):
        start, end = np.int64(starts[line]), np.int64(ends[line])
        good = 0 < end - start - len(prefix) <= 18
        value = 0
        if good:
            for i in range(len(prefix)):
                good &= text[np.uint64(start + i)] == prefix[i]
            for at in range(start + len(prefix), end):
                digit = np.int64(text[np.uint64(at)]) - 48
                good &= 0 <= digit <= 9
                value = 10 * value + digit
        values[line] = value if good else EMPTY if start == end else ODD
    return values


@njit(cache=True, nogil=True)
def decimals(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Plain decimals of up to 15 digits, correctly rounded; NaN if empty, infinity otherwise."""
    values = np.empty(len(starts), np.float64)
    for line in range(len(starts)):
        start, end = np.int64(starts[line]), np.int64(ends[line])
        negative = text[np.uint64(start)] == 45
        value, digits, point, good = 0, 0, -1, True
        for at in range(start + negative, end):
            digit = np.int64(text[np.uint64(at)]) - 48
            if digit == -2 and point < 0:
                point = digits
            else:
                good &= 0 <= digit <= 9
                value = 10 * value + digit
                digits += 1
        if good and 0 < digits <= 15:
            number = value / _POWERS[0 if point < 0 else digits - point]
            values[line] = -number if negative else number
        else:
            values[line] = np.nan if start == end else np.inf
    return values
