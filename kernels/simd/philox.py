"""Random numbers as a pure function of a stream and a counter, so that a lane needs no generator's state.

This is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) with the key 0. The bits of the counter and of
the stream are its block, so every double names another stream.
"""

from kernels.simd.lanes import Lanes

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ROUNDS = 10
_WORD = 2**32 - 1


def uniforms(stream: Lanes, counter: Lanes) -> tuple[Lanes, Lanes]:
    """Return two independent numbers of 52 bits, each strictly between 0 and 1."""
    first, second = counter.reinterpreted(), stream.reinterpreted()
    a, b, c, d = first, first >> 32, second, second >> 32  # only the low 32 bits of each count
    for turn in range(_ROUNDS):
        left, right = (a & _WORD) * _MULTIPLIERS[0], (c & _WORD) * _MULTIPLIERS[1]
        keys = [turn * step & _WORD for step in _KEY_STEPS]
        a, b, c, d = (right >> 32) ^ b ^ keys[0], right, (left >> 32) ^ d ^ keys[1], left
    return _fraction(a, b), _fraction(c, d)


def _fraction(high: Lanes, low: Lanes) -> Lanes:
    bits = ((high & _WORD) << 20) | (low & (2**20 - 1)) | (1023 << 52)
    return bits.reinterpreted() - (1 - 2.0**-53)
