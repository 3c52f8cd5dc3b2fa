"""The parts of which protocol 2's messages are made. docs/protocol.md is the specification."""

import math
import struct
from collections.abc import Iterable, Mapping
from itertools import accumulate

from vedette_edge.protocol import MAX_INTEGER, ProtocolError

# A value's lowest three bits are its number of decimals, or say that a float's own bytes follow.
MOST_DECIMALS, SINGLE, DOUBLE = 5, 6, 7
LONGEST_NUMBER = 9  # bytes
MOST_SELECTED = 2**19  # sensors in all of a payload's bitmaps, which bounds the work that it makes

_SCALES = [10**decimals for decimals in range(MOST_DECIMALS + 1)]
_FLOATS = {SINGLE: struct.Struct("<f"), DOUBLE: struct.Struct("<d")}
_LARGEST_SINGLE = 3.4028234663852886e38
_BITS = [[bit for bit in range(8) if byte >> bit & 1] for byte in range(256)]


def numbers(*whole: int) -> bytes:
    """Seven bits to a byte, the lowest first. The top bit says that more follow."""
    packed = bytearray()
    for number in whole:
        while number > 0x7F:
            packed.append(number & 0x7F | 0x80)
            number >>= 7
        packed.append(number)
    return bytes(packed)


def zigzag(signed: int) -> int:
    """Turns 0, -1, 1, -2 and so on into 0, 1, 2, 3."""
    return 2 * signed if signed >= 0 else -2 * signed - 1


def text(words: str) -> bytes:
    encoded = words.encode(errors="replace")
    return numbers(len(encoded)) + encoded


def selection(sensors: Iterable[int]) -> bytes:
    """A list of the gaps between the sensors' numbers, or a bitmap if that is shorter."""
    ordered = sorted(sensors)
    gaps = numbers(*(now - last - 1 for last, now in zip([-1, *ordered], ordered, strict=False)))
    if not ordered or len(gaps) <= ordered[-1] // 8 + 1:
        return numbers(2 * len(ordered)) + gaps
    bitmap = bytearray(ordered[-1] // 8 + 1)
    for sensor in ordered:
        bitmap[sensor >> 3] |= 1 << (sensor & 7)
    return numbers(2 * len(bitmap) + 1) + bitmap


def values(by_sensor: Mapping[int, float]) -> bytes:
    """The selection, a code for each value, and then the floats that no code could hold."""
    codes, floats = [], []
    for sensor in sorted(by_sensor):
        codes.append(code := _code(value := by_sensor[sensor]))
        if code in _FLOATS:
            floats.append(_FLOATS[code].pack(value))
    return selection(by_sensor) + numbers(*codes) + b"".join(floats)


def _code(value: float) -> int:
    decimals, scale = MOST_DECIMALS, _SCALES[MOST_DECIMALS]
    if abs(value) < MAX_INTEGER // scale:
        digits = round(value * scale)
        minus_zero = value == 0 and math.copysign(1, value) < 0
        if digits / scale == value and not minus_zero:
            while decimals and digits % 10 == 0:
                digits, decimals = digits // 10, decimals - 1
            return zigzag(digits) << 3 | decimals
    single = _FLOATS[SINGLE]
    exact = abs(value) <= _LARGEST_SINGLE and single.unpack(single.pack(value))[0] == value
    return SINGLE if exact else DOUBLE


class Cursor:
    """Reads those parts from a payload in turn. Its work is in proportion to the bytes read."""

    def __init__(self, payload: bytes) -> None:
        self._payload, self._at, self._end, self._selected = payload, 0, len(payload), 0

    @property
    def ended(self) -> bool:
        return self._at == self._end

    def take(self, count: int) -> bytes:
        if count > self._end - self._at:
            raise ProtocolError(f"it ends at byte {self._end}, with a part missing")
        self._at += count
        return self._payload[self._at - count : self._at]

    def number(self, most: float = MAX_INTEGER) -> int:
        number = shift = 0
        while self._at < self._end:
            byte = self._payload[self._at]
            self._at += 1
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                if number > most:
                    raise ProtocolError(f"the number before byte {self._at} is over {most}")
                return number
            if (shift := shift + 7) == 7 * LONGEST_NUMBER:
                raise ProtocolError(f"the number at byte {self._at} is too long")
        raise ProtocolError(f"it ends at byte {self._end}, with a number missing")

    def signed(self) -> int:
        return _signed(self.number())

    def text(self) -> str:
        try:
            return self.take(self.number()).decode()
        except UnicodeDecodeError:
            raise ProtocolError(f"the text before byte {self._at} is not UTF-8") from None

    def selection(self) -> list[int]:
        count, is_bitmap = divmod(self.number(), 2)
        if is_bitmap:
            bitmap = self.take(count)
            self._selected += int.from_bytes(bitmap).bit_count()
            if self._selected > MOST_SELECTED:
                raise ProtocolError(f"it selects more than {MOST_SELECTED} sensors")
            return [8 * at + bit for at, byte in enumerate(bitmap) for bit in _BITS[byte]]
        return [total - 1 for total in accumulate(gap + 1 for gap in self._numbers(count))]

    def values(self) -> Mapping[int, float]:
        """As in protocol 1, a value that is not finite becomes NaN."""
        sensors = self.selection()
        return {
            sensor: _signed(code >> 3) / _SCALES[code & 7]
            if code & 7 <= MOST_DECIMALS
            else self._float(_FLOATS[code & 7])
            for sensor, code in zip(sensors, self._numbers(len(sensors)), strict=True)
        }

    def _float(self, layout: struct.Struct) -> float:
        value: float = layout.unpack(self.take(layout.size))[0]
        return value if math.isfinite(value) else math.nan

    def _numbers(self, count: int) -> list[int]:
        return [self.number(math.inf) for _ in range(count)]


def _signed(number: int) -> int:
    return (number >> 1) ^ -(number & 1)
