"""The price, or the several prices, at which options are compared."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep._files import Table, validate
from sweep.study._baseline import read_price
from sweep.study._schema import RangeTable
from sweep.study._values import read_values

PRICE = "price"
_MOST_PRICES = 1001


class _PriceRange(Table):
    price: RangeTable


def read_prices(entry: Any, dimensions: Collection[str], place: Place) -> np.ndarray:
    """Read one price as an array without dimensions, and a list or a range in rising order.

    `dimensions` are those that the comparison has already.
    """
    if isinstance(entry, Mapping):
        entry = validate(_PriceRange, {PRICE: dict(entry)}, place.file).price
    elif not isinstance(entry, RangeTable | list):
        entry = np.asarray(entry).tolist()
    if not isinstance(entry, RangeTable | list):
        return np.array(read_price(entry, place))
    if PRICE in dimensions:
        raise place.error(
            f'several prices need the name {PRICE} for their dimension. Rename the study\'s own "{PRICE}", '
            "or give one price."
        )
    prices = np.sort(read_values(entry, place))
    read_price(float(prices[0]), place)
    if len(prices) > _MOST_PRICES:
        raise place.error(f"has {len(prices):,} prices, over the limit of {_MOST_PRICES:,}. Use fewer.")
    return prices
