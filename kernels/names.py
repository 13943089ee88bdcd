"""Sets of names as the bits of whole numbers, so that a node's symbols cost little to join and to keep."""

import functools
from itertools import compress

_positions: dict[str, int] = {}
_names: list[str] = []
_DIGITS = bytes.maketrans(b"01", b"\0\1")


def bit(name: str) -> int:
    """The caller holds the lock under which nodes are made."""
    if name not in _positions:
        _positions[name] = len(_names)
        _names.append(name)
    return 1 << _positions[name]


@functools.lru_cache(maxsize=2048)
def decoded(bits: int) -> frozenset[str]:
    if bits.bit_count() * 16 > bits.bit_length():
        return frozenset(compress(_names, bin(bits)[:1:-1].encode().translate(_DIGITS)))
    names = []
    while bits:
        position = bits.bit_length() - 1
        names.append(_names[position])
        bits ^= 1 << position
    return frozenset(names)
