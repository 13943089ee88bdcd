"""What a comparison at a price recommends, in plain sentences."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis._warnings import label
from sweep.study._scenarios import SCENARIO


def setting_text(setting: Mapping[Hashable, Any]) -> str:
    """A scenario's name speaks for itself."""
    return ", ".join(
        value if name == SCENARIO and isinstance(value, str) else f"{name} = {label(value)}"
        for name, value in setting.items()
    )


def recommendation(options: xr.Dataset) -> list[str]:
    """For a comparison whose only dimensions are those of its options, and `factor`."""
    benefit = options["net_benefit"]
    if benefit.isnull().all():
        return ["No option has a known net benefit."]
    best = options.isel(benefit.argmax(...))
    name = setting_text({key: best[key].item() for key in benefit.dims})
    text = f"At a price of {options.attrs['price']:,.12g}, {name} has the highest net benefit"
    if unknown := int(benefit.isnull().sum()):
        text += f" (of the {benefit.size - unknown} options that have one)"
    if "evppi" not in options:
        return [f"{text}."]
    sentences = [
        f"{text} on average, and is the best in {_percent(float(best['probability_best']))} of samples."
    ]
    if options["evpi"] == 0:
        return [*sentences, "No measurement would change that choice."]
    if np.isfinite(options["evpi"]):
        sentences.append(f"Perfect information would be worth {_amount(options['evpi'])}.")
        if (clear := options["evppi"].where(options["evppi"] > options["evppi_conf"])).notnull().any():
            first = clear.isel(clear.argmax(...))
            sentences.append(
                f"The most valuable one to know is {first['factor'].item()}, at {_amount(first)}."
            )
        elif options["evppi"].notnull().all():
            sentences.append("No one parameter alone is clearly worth measuring.")
    return sentences


def _percent(share: float) -> str:
    return "over 99%" if 0.99 < share < 1 else "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def _amount(value: xr.DataArray) -> str:
    return f"{float(f'{float(value):.3g}'):,.12g}"
