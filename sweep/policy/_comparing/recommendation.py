"""What a comparison at a price recommends, in plain sentences."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep._words import amount, exact, percent
from sweep.study._scenarios import SCENARIO


def setting_text(setting: Mapping[Hashable, Any]) -> str:
    """Name an option, such as "u1 = 0.2". A scenario needs only its name."""
    return ", ".join(
        value if name == SCENARIO and isinstance(value, str) else f"{name} = {exact(value)}"
        for name, value in setting.items()
    )


def factor_text(options: xr.Dataset, name: str) -> str:
    """Name an uncertain input, with its description if it has one."""
    description = json.loads(options["factor"].attrs.get("descriptions", "{}")).get(name)
    return f"{name} ({description})" if description else name


def recommendation(options: xr.Dataset) -> list[str]:
    """Word one decision: a comparison whose only dimensions are those of its options, and `factor`."""
    benefit = options["net_benefit"]
    if benefit.isnull().all():
        return ["No option has a known net benefit."]
    if (endless := int(np.isposinf(benefit).sum())) > 1:
        return [f"{endless} options have an infinite net benefit on average, so none can be called the best."]
    best = options.isel(benefit.argmax(...))
    name = setting_text({key: best[key].item() for key in benefit.dims})
    unit = benefit.attrs.get("units", "")
    text = f"At a price of {amount(options.attrs['price'], unit)}, {name} has the highest net benefit"
    if unknown := int(benefit.isnull().sum()):
        text += f" (of the {benefit.size - unknown} options that have one)"
    if "evppi" not in options:
        return [f"{text}."]
    sure = percent(float(best["probability_best"]))
    return [f"{text} on average, and is the best in {sure} of samples.", *information_sentences(options)]


def information_sentences(options: xr.Dataset) -> list[str]:
    """Say what it would be worth to know more, for one decision at one price."""
    if options["evpi"] == 0:
        return ["No measurement would change that choice."]
    sentences = []
    if np.isfinite(options["evpi"]):
        sentences.append(f"Perfect information would be worth {_amount(options['evpi'])}.")
        if (clear := options["evppi"].where(options["evppi"] > options["evppi_conf"])).notnull().any():
            first = clear.isel(clear.argmax(...))
            name = factor_text(options, first["factor"].item())
            sentences.append(f"The most valuable input to know is {name}, at {_amount(first)}.")
        elif options["evppi"].notnull().all():
            sentences.append("No one parameter alone is clearly worth measuring.")
    return sentences


def _amount(value: xr.DataArray) -> str:
    return amount(float(f"{float(value):.3g}"), value.attrs.get("units", ""))
