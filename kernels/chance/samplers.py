"""Exact random draws, each a function of a run's stream and a counter."""

import math
from collections.abc import Sequence

from kernels.expr import Expr, Operand, apply, larger, number, smaller, sqrt, where
from kernels.ode.polynomials import horner
from kernels.writer import Writer

Trials = tuple[Operand, Operand]  # how many, and the chance of each

_LARGEST_INVERTED_MEAN = 20  # rejection is valid from a mean of 10 on
_TRIES = 64  # of one draw that have counters of their own; each fails at most three times in ten
_COUNTLESS = 2.0**100  # trials, at which a binomial is a Poisson to the last bit
_MOST_TERMS, _TERMS_AT_ONCE = 80, 4  # of an inversion; those after them add up to less than 1e-23
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)


def uniforms(stream: Expr, counter: Operand) -> tuple[Expr, Expr]:
    """Return two independent numbers strictly between 0 and 1."""
    return apply("first_uniform", stream, counter), apply("second_uniform", stream, counter)


def exponential(uniform: Expr) -> Expr:
    return -_log(uniform)


def chance_within(hazard: Expr) -> Expr:
    """Return 1 - exp(-hazard), which is accurate for a small hazard too."""
    return -apply("moderate_expm1", -smaller(hazard, 50))


def poisson(mean: Expr) -> Trials:
    return _COUNTLESS, mean * (1 / _COUNTLESS)


class BinomialSampler:
    """Writes the sampler once, as a loop over draws, however many of them a kernel makes.

    Draw number d uses the counters from `first_counter + d` up to the next whole number.
    """

    def __init__(self, writer: Writer, capacity: int, stream: Expr, first_counter: Expr) -> None:
        self._writer, self._stream, self._first_counter = writer, stream, first_counter
        self._counts, self._chances, self._results = (writer.array(capacity | 1) for _ in range(3))
        self._begin, self._end, self._used = writer.counter(0), writer.counter(0), 0
        self._call = writer.subroutine(self._write)

    def draw(self, trials: Sequence[Trials]) -> list[Expr]:
        """Return the successes in each set of trials. No trials, or a chance of NaN, give 0."""
        writer, places = self._writer, range(self._used, self._used + len(trials))
        counts = {self._counts[i]: count for i, (count, _) in zip(places, trials, strict=True)}
        writer.store(counts | {self._chances[i]: p for i, (_, p) in zip(places, trials, strict=True)})
        writer.set_counter(self._begin, places.start)
        writer.set_counter(self._end, places.stop)
        self._call()
        self._used = places.stop
        return writer.settled(self._results, places.stop)[places.start :]

    def _write(self) -> None:
        writer = self._writer
        with writer.repeat(self._end, self._begin) as index:
            n, given = writer.let_all([self._counts[index], self._chances[index]])
            p = writer.let(larger(smaller(given, 1 - given), 0))
            mean, counter = writer.let_all([n * p, self._first_counter + index.in_lanes])
            found = writer.variable(0)
            with writer.when_any(mean > 0):
                pair = writer.let_all(uniforms(self._stream, counter))
                few, many = (mean > 0) & (mean < _LARGEST_INVERTED_MEAN), mean >= _LARGEST_INVERTED_MEAN
                few, many = writer.let_all([few, many & (mean < math.inf)])
                with writer.when_any(few):
                    writer.update(few, {found: self._inverted(n, p, where(few, pair[0], 0))})
                with writer.when_any(many):
                    self._reject_until_found(found, many, n, p, pair, counter)
            writer.assign({self._results[index]: where(given > 0.5, n - found, found)})

    def _inverted(self, n: Expr, p: Expr, uniform: Expr) -> Expr:
        """Add up the probabilities of 0, 1, 2 and so on until they pass the uniform number."""
        writer = self._writer
        odds, none = writer.let_all([p / (1 - p), apply("exp", n * _log1p(-p))])
        scale, inverses = writer.let((n + 1) * odds), writer.numbers(1 / k for k in range(1, _MOST_TERMS + 1))
        probability, left, found = writer.variable(none), writer.variable(uniform - none), writer.variable(0)
        with writer.repeat(_MOST_TERMS, step=_TERMS_AT_ONCE) as k:
            going = writer.let(left > 0)
            writer.break_unless_any(going)
            # A finished lane's probability is put to 0, as subnormal numbers would slow all the others.
            writer.assign({probability: where(going, probability, 0)})
            for i in range(_TERMS_AT_ONCE):
                then = probability * (scale * inverses[k + i] - odds)
                writer.assign(
                    {found: where(left > 0, found + 1, found), probability: then, left: left - then}
                )
        return smaller(found, n)

    def _reject_until_found(
        self, found: Expr, lanes: Expr, n: Expr, p: Expr, pair: Sequence[Expr], counter: Expr
    ) -> None:
        """Hörmann's transformed rejection with squeeze (BTRS, 1993), for p up to 1/2."""
        writer = self._writer
        spread = sqrt(n * p * (1 - p))
        b = 1.15 + 2.53 * spread
        a, squeeze, height = -0.0873 + 0.0248 * b + 0.01 * p, 0.92 - 4.2 / b, (2.83 + 5.1 / b) * spread
        mode = apply("floor", (n + 1) * p)
        a, b, centre, squeeze, height, mode, odds, at_mode = writer.let_all(
            [a, b, n * p + 0.5, squeeze, height, mode, p / (1 - p), _stirling(mode) + _stirling(n - mode)]
        )
        pending, first, second, counter = map(writer.variable, (lanes, *pair, counter))
        with writer.forever():
            u = writer.let(first - 0.5)
            edge = writer.let(0.5 - abs(u))
            slope = writer.let(a / edge)
            k = writer.let(apply("floor", (2 * slope + b) * u + centre))
            writer.update(pending, {found: k})
            writer.assign({pending: pending & ~((edge >= 0.07) & (second <= squeeze))})
            writer.break_unless_any(pending)
            gap, below, above = k - mode, 1 / (k + 1), 1 / (n - k + 1)
            # The logarithm of P(k) / P(mode), in a form that does not cancel at large n.
            relative = (mode + 0.5) * _log1p(-gap * below) + (n - mode + 0.5) * _log1p(gap * above)
            relative += gap * _log(odds * (n - k + 1) * below) + (at_mode - _stirling(k) - _stirling(n - k))
            accepted = (k >= 0) & (k <= n) & (_log(second * height / (slope / edge + b)) <= relative)
            writer.assign({pending: pending & ~accepted, counter: counter + 1 / _TRIES})
            writer.break_unless_any(pending)
            writer.assign(dict(zip((first, second), uniforms(self._stream, counter), strict=True)))


def _log(x: Expr) -> Expr:
    return apply("normal_log", x)


def _log1p(x: Expr) -> Expr:
    rounded = 1 + x
    return _log(rounded) + (x - (rounded - 1)) / rounded


def _stirling(k: Expr) -> Expr:
    """Return log(k!) less Stirling's formula in k + 1, to 4e-11."""
    inverse = 1 / (k + 1)
    error = inverse * horner([*map(number, _STIRLING_SERIES)], inverse * inverse)
    for whole in (3, 2, 1, 0):
        formula = (whole + 0.5) * math.log(whole + 1) - (whole + 1) + 0.5 * math.log(2 * math.pi)
        error = where(k <= whole, round(math.lgamma(whole + 1) - formula, 13), error)
    return error
