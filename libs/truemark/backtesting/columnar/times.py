"""Columns of times, in RFC 3339 or as epoch numbers, as seconds since 1970."""

from collections.abc import Callable

import numpy as np

from truemark.backtesting.columnar.cells import (
    POINT,
    WORD,
    ZEROS,
    Bytes,
    Cells,
    Integers,
    NotPlainError,
    Shorts,
    Words,
    expect,
)
from truemark.backtesting.columnar.numbers import values_of

_EPOCH_SECONDS = 10
# Seconds, and then milli-, micro- and nanoseconds.
_EPOCH_LENGTHS = (10, 13, 16, 19)
_MOST_FRACTION = len(".123456789")
_START_OF_1981, _START_OF_2190 = 347_155_200, 6_942_585_600
# The least and the greatest character at each place.
_CLOCK = (b"1000-00-00 00:00:00", b"2999-19-39T29:59:59")
_OFFSET = (b"+00:00", b"-19:59")


def epoch_seconds(times: Cells) -> Integers:
    """Rounded down, which moves no trade to another window."""
    is_civil = times.text[times.starts[0] + len("2021")] == ord("-")
    return _civil(times) if is_civil else _epoch(times)


def _epoch(times: Cells) -> Integers:
    shortest, longest = times.lengths.min(), times.lengths.max()
    expect(shortest >= _EPOCH_SECONDS, "epoch times")
    digits = times.digits()
    characters = digits.view(np.uint8)
    if shortest != longest or characters[0, _EPOCH_SECONDS] == POINT:
        _pass_point(characters[:, _EPOCH_SECONDS], times.lengths - _EPOCH_SECONDS)
    else:
        expect(longest in _EPOCH_LENGTHS, "epoch times")
    expect(characters.max() <= 9, "plain digits")
    # In every unit, the first ten digits are the seconds.
    return _by_runs(_counts, digits, _EPOCH_SECONDS)


def _civil(times: Cells) -> Integers:
    text, ends, clock = times.text, times.starts + times.lengths, len(_CLOCK[0])
    has_offset = text.take(ends - 1) != ord("Z")
    zones = has_offset * np.int16(len(_OFFSET[0]) - len("Z")) + len("Z")
    local = Cells(text, times.starts, times.lengths - zones)
    expect(local.lengths.min() >= clock, "RFC 3339 times")
    digits = local.digits()
    seconds = _by_runs(_clocks, digits, clock)
    _pass_point(digits.view(np.uint8)[:, clock], local.lengths - clock)
    # All that remains of the last word of the clock, and any after it, is the fraction.
    digits[:, clock // WORD] >>= clock % WORD * 8
    expect(all(_are_digits(word) for word in digits.T[clock // WORD :]), "RFC 3339 times")
    if has_offset.any():
        offsets = Cells(text, ends - zones, zones).only(has_offset)
        seconds[has_offset] -= _by_runs(_offsets, offsets.words(), len(_OFFSET[0]))
        check_years(seconds)
    return seconds


def _by_runs(read: Callable[[Words], Integers], words: Words, length: int) -> Integers:
    """Neighbours mostly agree in their first `length` bytes, so each run of them is read once."""
    whole, rest = divmod(length, WORD)
    is_first = np.zeros(len(words), np.bool_)
    is_first[0] = True
    for word in (*words.T[:whole], words[:, whole] & (1 << 8 * rest) - 1):
        is_first[1:] |= word[1:] != word[:-1]
    firsts = np.flatnonzero(is_first)
    return read(words.take(firsts, 0)).repeat(np.diff(firsts, append=len(words)))


def _counts(digits: Words) -> Integers:
    first, second, *_ = values_of(digits).T
    seconds: Integers = (first * 100 + second // 10**6).view(np.int64)
    expect(seconds.min() >= 10 ** (_EPOCH_SECONDS - 1), "no leading zero")
    check_years(seconds)
    return seconds


def _clocks(digits: Words) -> Integers:
    characters = _shaped((digits ^ ZEROS).view(np.uint8), *_CLOCK)
    between = characters[:, len("2021-03-04")]
    expect(((between == ord("T")) | (between == ord(" "))).all(), "RFC 3339 times")
    try:
        moments = characters.view(f"S{len(_CLOCK[0])}").ravel().astype("datetime64[s]")
    except ValueError:
        raise NotPlainError("expected real dates") from None
    seconds = moments.view(np.int64)
    check_years(seconds)
    return seconds


def _offsets(words: Words) -> Integers:
    # A comma lies between the two signs, but no cell holds one.
    characters = _shaped(words.view(np.uint8), *_OFFSET)
    digits = characters.T.astype(np.int64) - ord("0")
    hours, minutes = digits[1] * 10 + digits[2], digits[4] * 10 + digits[5]
    expect(hours.max() <= 13, "usual offsets")
    seconds: Integers = (hours * 60 + minutes) * 60
    seconds[characters[:, 0] == ord("-")] *= -1
    return seconds


def _pass_point(firsts: Bytes, lengths: Shorts) -> None:
    """Check that each fraction is absent or has a point and some places. The points become 0."""
    is_plain = (lengths == 0) | ((firsts == POINT) & (lengths > 1))
    expect(is_plain.all() and lengths.max() <= _MOST_FRACTION, "plain fractions of a second")
    firsts[:] = 0


def _are_digits(word: Words) -> bool:
    return bool(word.copy().view(np.uint8).max() <= 9)


def check_years(seconds: Integers) -> None:
    """A price series cannot start outside these years."""
    in_range = seconds.min() >= _START_OF_1981 and seconds.max() < _START_OF_2190
    expect(in_range, "times from 1981 to 2189")


def _shaped(characters: Bytes, least: bytes, greatest: bytes) -> Bytes:
    low, high = np.frombuffer(least, np.uint8), np.frombuffer(greatest, np.uint8)
    written = characters[:, : len(least)]
    expect(((low <= written) & (written <= high)).all(), "RFC 3339 times")
    return written
