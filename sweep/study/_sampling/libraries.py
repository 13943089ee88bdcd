"""Distributions as SciPy and SALib state them, turned into entries that a study file could hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._errors import Place, suggest
from sweep.study._sampling.distributions import TAIL, Distribution

SCIPY = "scipy."
_SALIB_BOUNDS = {
    "unif": (2,),
    "logunif": (2,),
    "norm": (2,),
    "lognorm": (2,),
    "truncnorm": (4,),
    "triang": (2, 3),
    "weibull": (2, 3),
}


@dataclass(frozen=True)
class FromScipy(Distribution):
    name: str  # type: ignore[misc]
    given: Mapping[str, float]

    @cached_property
    def _frozen(self) -> Any:
        return _families()[self.name](**self.given)

    @property
    def is_discrete(self) -> bool:
        return hasattr(self._frozen.dist, "pmf")

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self._frozen.support()).all())

    @property
    def low(self) -> float:  # type: ignore[override]
        return float(self._frozen.support()[0])

    @property
    def high(self) -> float:  # type: ignore[override]
        return float(self._frozen.support()[1])

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return self._frozen.logpmf(x) if self.is_discrete else self._frozen.logpdf(x)

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        # At 0 a discrete ppf gives one less than its least value.
        inside = self.is_discrete or not self.bounded
        return self._frozen.ppf(np.clip(u, TAIL * inside, 1 - TAIL * inside))

    def fault(self) -> str | None:
        if np.isnan(self._frozen.support()).any():
            return f"SciPy does not accept the arguments of {self}. Check them in its manual."
        return None

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value:g}' for key, value in self.given.items())})"


def scipy_arguments(name: str, place: Place) -> dict[str, bool]:
    """Each argument of the family, in SciPy's order, and whether it is required."""
    if (family := _families().get(name)) is None:
        raise place.error(f'SciPy has no distribution "{name}". {suggest(name, _families())}')
    optional = ["loc"] if hasattr(family, "pmf") else ["loc", "scale"]
    shapes = (family.shapes or "").replace(",", " ").split()
    return dict.fromkeys(shapes, True) | dict.fromkeys(optional, False)


def is_from_scipy(value: Any) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def scipy_entry(frozen: Any, place: Place) -> dict[str, Any]:
    """Describe a SciPy distribution by name and arguments, since a result must repeat without the object."""
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):
        shift = 0 if family is frozen else frozen.support()[0] - family.xk[0]
        return {"dist": "choice", "values": family.xk + shift, "weights": family.pk}
    name = f"{SCIPY}{getattr(family, 'name', '')}"
    if family is frozen or type(family) is not type(_families().get(name)):
        raise place.error(
            "cannot be stored with the result. Give one of scipy.stats's named distributions with its "
            'arguments, such as scipy.stats.norm(1, 0.1), or give draws with [design] method = "table".'
        )
    given = dict(zip(scipy_arguments(name, place), frozen.args, strict=False)) | frozen.kwds
    # Infinite ends, as in truncnorm(0, inf), are no numbers to a study.
    return {"dist": name} | {key: np.clip(value, -1e100, 1e100) for key, value in given.items()}


def is_salib_problem(uncertain: Any) -> bool:
    names = uncertain.get("names") if isinstance(uncertain, Mapping) and "bounds" in uncertain else None
    # Two uncertain parameters may be called so, but a problem's bounds are a list of lists.
    return names is not None and any(np.ndim(each) for each in _items(uncertain["bounds"]))


def salib_entries(problem: Mapping[str, Any], place: Place) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The problem as [uncertain], and as [design] groups."""
    names = [str(name) for name in _items(problem["names"])]
    lists = {
        key: _items(problem[key]) for key in ("bounds", "dists", "groups") if problem.get(key) is not None
    }
    counts = {key: len(items) for key, items in lists.items()} | {
        "num_vars": problem.get("num_vars", len(names))
    }
    for key, count in counts.items():
        if count != len(names):
            raise place.at(key).error(f"is for {count} parameters, and names has {len(names)}. Match them.")
    if len(set(names)) < len(names):
        raise place.at("names").error("has a name twice. Give each once.")
    kinds = lists.get("dists", ["unif"] * len(names))
    entries = {
        name: _salib_entry(str(kind), bounds, place.at(name))
        for name, kind, bounds in zip(names, kinds, lists["bounds"], strict=True)
    }
    groups: dict[str, list[str]] = {}
    for name, group in zip(names, lists.get("groups", ()), strict=False):
        groups.setdefault(str(group), []).append(name)
    return entries, {group: members for group, members in groups.items() if members != [group]}


def _salib_entry(kind: str, bounds: Any, place: Place) -> Any:
    if kind not in _SALIB_BOUNDS:
        raise place.error(f'SALib has no distribution "{kind}". {suggest(kind, _SALIB_BOUNDS)}')
    try:
        b = [float(each) for each in bounds]
    except (TypeError, ValueError):
        b = []
    if len(b) not in _SALIB_BOUNDS[kind]:
        raise place.error(f'the bounds of a "{kind}" are {_SALIB_BOUNDS[kind][-1]} numbers. Correct them.')
    match kind:
        case "logunif":
            return {"dist": "loguniform", "low": b[0], "high": b[1]}
        case "norm":
            return {"dist": "normal", "mean": b[0], "sd": b[1]}
        case "lognorm":
            return {"dist": "lognormal", "median": math.exp(min(b[0], 709)), "sigma": b[1]}
        case "truncnorm":
            ends = {key: end for key, end in zip(("low", "high"), b, strict=False) if not math.isinf(end)}
            return {"dist": "normal", "mean": b[2], "sd": b[3], **ends}
        case "triang":
            low, high, share = [0.0, *b][-3:]
            return {"dist": "triangular", "low": low, "mode": low + share * (high - low), "high": high}
        case "weibull":
            return {"dist": f"{SCIPY}weibull_min", **dict(zip(("c", "scale", "loc"), b, strict=False))}
    return b


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def _families() -> dict[str, Any]:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    return {SCIPY + name: each for name, each in vars(stats).items() if isinstance(each, kinds)}
