"""The polynomials that bend a sampler's proposals. Points are the last axis of every array.

A term is a product of three factors. Factor 0 is the number 1, and factor i is coordinate i - 1.
"""

import math

from kernels.reductions.loops import Floats2, Integers2, add_multiple, fill, helper, loop


@helper
def _multiply(factors: Floats2, terms: Integers2, term: int, products: Floats2) -> None:
    first, second, third = factors[terms[0, term]], factors[terms[1, term]], factors[terms[2, term]]
    product = products[term]
    for point in range(len(product)):
        product[point] = first[point] * second[point] * third[point]


@loop
def find_products(factors: Floats2, terms: Integers2, products: Floats2) -> None:
    for term in range(len(products)):
        _multiply(factors, terms, term, products)


@loop
def bend(
    points: Floats2,
    terms: Integers2,
    centres: Floats2,
    widths: Floats2,
    reach: float,
    factors: Floats2,
    products: Floats2,
) -> None:
    """Scale and shift each coordinate in place, by functions of those before it.

    Terms are ordered by their last factor. As factors, coordinates are held within `reach`.
    """
    fill(factors[0], 1.0)
    known = 0
    for at in range(len(points)):
        while known < len(products) and terms[2, known] <= at:
            _multiply(factors, terms, known, products)
            known += 1
        values, own = points[at], factors[at + 1]
        fill(own, 0.0)
        for factor in range(at + 1):
            add_multiple(own, widths[at, factor], factors[factor])
        for point in range(len(values)):
            values[point] *= math.exp(own[point])
        for term in range(known):
            if centres[at, term] != 0:
                add_multiple(values, centres[at, term], products[term])
        for point in range(len(values)):
            own[point] = min(max(values[point], -reach), reach)
