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
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_MIX = np.uint64(0x9E3779B97F4A7C15)
_AHEAD = 24  # lines; a block is larger than the fast caches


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
def _prefetch(_: Any, text: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        int32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [data.type, int32, int32, int32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [data.type], kind)
        builder.call(hint, [builder.gep(data, [args[1]]), int32(0), int32(3), int32(1)])

    return types.void(text, types.int64), build


@intrinsic
def _bits_set(_: Any, mask: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


@njit(cache=True, nogil=True)
def find_fields(
    text: np.ndarray, wanted: np.ndarray, width: int, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Starts and ends of the `wanted` fields as (column, line), and two counts for each line:
    its fields, and its fields up to the last that holds anything. Stops after `room` lines.
    """
    size = len(text) - PADDING
    starts = np.empty((len(wanted), room), np.uint32)
    ends = np.empty((len(wanted), room), np.uint32)
    fields = np.empty(room, np.int32)
    filled = np.empty(room, np.int32)
    tabs = np.empty(width + 80, np.int64)  # tabs[i] is just before field i
    begin = line = 0
    while begin < size and line < room:
        tabs[0] = begin - 1
        count, at = 1, begin
        while True:
            _prefetch(text, at + 2048)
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
        while end > begin and text[np.uint64(end - 1)] <= 32:
            count -= text[np.uint64(end - 1)] == _TAB
            end -= 1
        filled[line] = count if end > begin else 0
        begin, line = following, line + 1
    return starts, ends, fields[:line], filled[:line]


@njit(cache=True, nogil=True)
def _first_bytes(word: np.uint64, count: int) -> np.uint64:
    return word & _LOW_BYTES[np.uint64(max(min(count, 8), 0))]


@njit(cache=True, nogil=True)
def distinct(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A code for each line's field, and the first line on which each code stands."""
    lines = len(starts)
    bits = 4
    while (1 << bits) < 2 * lines:
        bits += 1
    table = np.zeros(1 << bits, np.uint32)  # code + 1
    codes = np.empty(lines, np.int32)
    first = np.empty(lines, np.int32)
    heads = np.empty((lines, 2), np.uint64)  # each code's length and first eight bytes
    known = np.uint32(0)
    for line in range(lines):
        _prefetch(text, starts[np.uint64(min(line + _AHEAD, lines - 1))])
        start = np.int64(starts[line])
        length = np.int64(ends[line]) - start
        head = _first_bytes(_word(text, start), length)
        mixed = (head ^ np.uint64(length)) * _MIX
        for i in range(8, length, 8):
            mixed = (mixed ^ _first_bytes(_word(text, start + i), length - i)) * _MIX
        slot = mixed >> np.uint64(64 - bits)
        while table[slot]:
            code = table[slot] - _ONE
            difference = (heads[code, 0] ^ np.uint64(length)) | (heads[code, 1] ^ head)
            if length > 8 and not difference:
                there = np.int64(starts[np.uint32(first[code])])
                for i in range(8, length, 8):
                    unlike = _word(text, start + i) ^ _word(text, there + i)
                    difference |= _first_bytes(unlike, length - i)
            if not difference:
                break
            slot = (slot + _ONE) & np.uint64((1 << bits) - 1)
        if not table[slot]:
            first[known], heads[known, 0], heads[known, 1] = line, length, head
            known += np.uint32(1)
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
        _prefetch(text, starts[np.uint64(min(line + _AHEAD, len(starts) - 1))])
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
        _prefetch(text, starts[np.uint64(min(line + _AHEAD, len(starts) - 1))])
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
