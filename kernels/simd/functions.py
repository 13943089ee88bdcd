"""Elementary functions as inline polynomials, since the C library's would run one lane at a time."""

import math
from collections.abc import Callable, Sequence

from kernels.simd.lanes import Lanes
from kernels.simd.philox import uniforms

# Adding this rounds a double to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LARGEST_ANGLE = 1e14
_BITS_OF_ONE = 1023 << 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    value = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value.times_plus(x, coefficient)
    return value


def _clamped(x: Lanes, low: float, high: float) -> Lanes:
    return (x < low).select(low, (x > high).select(high, x))


def _remainder(x: Lanes, multiple: Lanes, period: Sequence[float]) -> Lanes:
    for part in period:
        x = multiple.intrinsic("fma", -part, x)
    return x


def _power_of_two(whole: Lanes) -> Lanes:
    return (((whole + _ROUNDER).reinterpreted() + 1023) << 52).reinterpreted()


def _small_integer_as_float(bits: Lanes) -> Lanes:
    return (bits | (1075 << 52)).reinterpreted() - 2.0**52


def _halvings(x: Lanes) -> Lanes:
    return x.times_plus(1 / _LN2[0], _ROUNDER) - _ROUNDER


def _expm1_of_remainder(x: Lanes, halvings: Lanes) -> Lanes:
    r = _remainder(x, halvings, _LN2)
    return (r * r).times_plus(_polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]), r)


def exp(x: Lanes) -> Lanes:
    x = _clamped(x, -746.0, 710.0)
    k = _halvings(x)
    half = k.times_plus(0.5, _ROUNDER) - _ROUNDER  # two factors reach subnormals and infinity
    return (_expm1_of_remainder(x, k) + 1.0) * _power_of_two(half) * _power_of_two(k - half)


def moderate_expm1(x: Lanes) -> Lanes:
    """exp(x) - 1 without cancellation, for x within 700 of zero."""
    k = _halvings(x)
    scale = _power_of_two(k)
    return scale.times_plus(_expm1_of_remainder(x, k), scale - 1.0)


def tanh(x: Lanes) -> Lanes:
    expm1 = moderate_expm1(_clamped(abs(x), 0.0, 20.0) * 2.0)
    return (expm1 / (expm1 + 2.0)).intrinsic("copysign", x)


def normal_log(x: Lanes, exponent_of_one: Lanes | float = 1023.0) -> Lanes:
    """The logarithm of a positive, finite number that is not subnormal."""
    bits = x.reinterpreted() + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = _small_integer_as_float(bits >> 52) - exponent_of_one
    f = ((bits & (2**52 - 1)) + _BITS_OF_ROOT_HALF).reinterpreted() - 1.0
    s = f / (f + 2.0)
    tail = s * s * _polynomial(s * s, [2 / n for n in range(3, 25, 2)])
    return k.times_plus(_LN2[0], k.times_plus(_LN2[1], s.times_plus(tail - f, f)))


def log(x: Lanes) -> Lanes:
    subnormal = x < 2.0**-1022
    value = normal_log(subnormal.select(x * 2.0**54, x), subnormal.select(1077.0, x.like(1023.0)))
    special = x.compare("==", 0.0).select(-math.inf, (x < 0.0).select(math.nan, x))
    return ((x > 0.0) & (x < math.inf)).select(value, special)


def log10(x: Lanes) -> Lanes:
    value = log(x) * (1 / math.log(10))
    whole = (value + _ROUNDER) - _ROUNDER
    return (abs(value - whole) < abs(whole) * 3e-16).select(whole, value)  # exact at the powers of ten


def atan(x: Lanes) -> Lanes:
    size = abs(x)
    far, middle = size > math.tan(3 * math.pi / 8), size > math.tan(math.pi / 8)
    r = far.select(-1.0, middle.select(size - 1.0, size)) / far.select(
        size, middle.select(size + 1.0, x.like(1.0))
    )
    turns, z = far.select(1.0, middle.select(0.5, x.like(0.0))), r * r
    tail = (r * z).times_plus(
        _polynomial(z, [(-1) ** k / (2 * k + 1) for k in range(1, 21)]), turns * _HALF_PI[1]
    )
    return turns.times_plus(_HALF_PI[0], r + tail).intrinsic("copysign", x)


def _sine(x: Lanes, quarter_turns: int) -> Lanes:
    rounded = x.times_plus(1 / _HALF_PI[0], _ROUNDER)
    r = _remainder(x, rounded - _ROUNDER, _HALF_PI)
    z = r * r
    odd = (r * z).times_plus(_polynomial(z, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]), r)
    even = _polynomial(z, [(-1) ** k / math.factorial(2 * k) for k in range(9)])
    quadrant = rounded.reinterpreted() + quarter_turns
    magnitude = (quadrant & 1).compare("==", 0).select(odd, even)
    value = (magnitude.reinterpreted() ^ ((quadrant & 2) << 62)).reinterpreted()
    return (abs(x) > _LARGEST_ANGLE).select(math.nan, value)


def power(x: Lanes, y: Lanes) -> Lanes:
    magnitude = exp(y * log(abs(x)))
    whole = y.intrinsic("floor").compare("==", y)
    even = (y * 0.5).intrinsic("floor").compare("==", y * 0.5)
    of_negative = even.select(magnitude, whole.select(-magnitude, x.like(math.nan)))
    return (y.compare("==", 0.0) | x.compare("==", 1.0)).select(1.0, (x < 0.0).select(of_negative, magnitude))


def rough_log2(x: Lanes) -> Lanes:
    """Read log2(x) off the bits of x, to 0.09, which is enough to choose a step. NaN counts as huge."""
    return _small_integer_as_float(abs(x).reinterpreted() >> 12).times_plus(2.0**-40, -1023.0)


def rough_exp2(x: Lanes) -> Lanes:
    """The inverse of `rough_log2`, for x within 1000 of zero."""
    return (x.times_plus(2.0**40, 2.0**52 + 1023 * 2.0**40).reinterpreted() << 12).reinterpreted()


FUNCTIONS: dict[str, Callable[..., Lanes]] = {
    "exp": exp,
    "log": log,
    "log10": log10,
    "atan": atan,
    "floor": lambda x: x.intrinsic("floor"),
    "tanh": tanh,
    "pow": power,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "abs": abs,
    "min": lambda a, b: a.intrinsic("minimum", b),
    "max": lambda a, b: a.intrinsic("maximum", b),
    "where": Lanes.select,
    "rough_log2": rough_log2,
    "rough_exp2": rough_exp2,
    "normal_log": normal_log,
    "moderate_expm1": moderate_expm1,
    "first_uniform": lambda stream, counter: uniforms(stream, counter)[0],
    "second_uniform": lambda stream, counter: uniforms(stream, counter)[1],
}
