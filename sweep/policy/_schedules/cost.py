"""The objective and the requirements of a schedule as one smooth function, by the method of multipliers.

A requirement adds a penalty for each run that has to meet it, whose centre moves from round to round. A peak
is replaced by a soft maximum over the steps, whose weights move likewise. Both become exact as rounds settle.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kernels.calculus import sparse_jacobian
from kernels.derivatives.adjoint import Traced
from kernels.derivatives.jumps import UndifferentiableError
from kernels.derivatives.mesh import Mesh
from kernels.evaluate import evaluate, evaluate_all
from sweep.policy._schedules.controlled import controlled
from sweep.policy._schedules.newton import Curvatures
from sweep.policy._searching.landscape import PolicyScorer
from sweep.policy._searching.trials import needed_runs

_VALUES_AT_ONCE, _MOST_VALUES = 2**22, 2**26
_FIRST_PENALTY, _MOST_PENALTY = 30.0, 1e7
_FIRST_SHARPNESS, _MOST_SHARPNESS = 100.0, 1e4
_LEAST_LOG_WEIGHT = -20.0
_TIE = 1e-4  # of a requirement's scale


class Setting:
    """What stays the same throughout the search in one cell."""

    def __init__(self, landscape: PolicyScorer) -> None:
        trials = landscape.trials
        study, self.landscape, self.policy = trials.study, landscape, trials.policy
        assert study.policy and study.solver
        self.model, self.runs = controlled(study), trials.sample.size
        self.values = study.evaluator.inputs(trials.inputs_on(trials.sample), self.runs)[0]  # type: ignore[union-attr]
        adjoint = self.model.adjoint
        self.rows = np.empty((self.runs, len(adjoint.inputs)))
        for column, name in enumerate(adjoint.inputs):
            self.rows[:, column] = self.values[name]
        self.span = study.solver.t_start, study.solver.t_end
        self.stops = adjoint.stops(self.values, *self.span)  # type: ignore[arg-type]
        self.is_used = np.array([each in self.policy.controls for each in study.policy.controls])
        self.lows = np.where(
            self.is_used, *zip(*((c.low, c.idle) for c in study.policy.controls), strict=True)
        )
        self.widths = np.array([each.high - each.low for each in self.policy.controls])
        # The kernel gives the finals first, and then the curves.
        order = np.argsort(adjoint.is_curve, kind="stable").tolist()
        self.terms = [self.model.terms[position] for position in order]
        self.names = [self.policy.minimize, *(each.output for each in self.policy.requirements)]
        self.partials = [self._partials(name) for name in self.names]

    def _partials(self, name: str) -> dict:
        """The output's derivative by each term, under the term's position."""
        output = self.model.outputs[name]
        positions = [self.terms.index(term) for term in output.terms.values()]
        partials: dict = {}
        for column, slope in sparse_jacobian([output.expr], list(output.terms))[0].items():
            partials[positions[column]] = partials.get(positions[column], 0) + slope
        return partials

    @cached_property
    def fixed_weights(self) -> np.ndarray | None:
        """The finals' weights in each run, if the cost is a plain sum of them. One pass then suffices."""
        keys = self.model.outputs[self.policy.minimize].terms.keys()
        [partials, *others] = self.partials
        if others or any(self.model.adjoint.is_curve) or any(x.symbols & keys for x in partials.values()):
            return None
        weights = np.zeros((self.runs, len(self.terms)))
        for position, slope in zip(partials, evaluate_all(partials.values(), self.values), strict=True):
            weights[:, position] = slope
        return weights / self.runs


@dataclass(eq=False)
class Multipliers:
    """What the rounds have learnt of the requirements. It carries over from one mesh to the next."""

    prices: np.ndarray  # (requirements, runs)
    shifts: np.ndarray  # added to each excess, so that it is the one that is judged in the end
    is_excused: np.ndarray  # (requirements, runs): the worst runs, as far as the probability allows
    penalty: float = _FIRST_PENALTY

    @classmethod
    def at_first(cls, setting: Setting) -> "Multipliers":
        shape = len(setting.policy.requirements), setting.runs
        return cls(np.zeros(shape), np.zeros(shape[0]), np.zeros(shape, bool))


class Cost:
    """The function of the unit cube that one round minimises, on one mesh."""

    def __init__(self, setting: Setting, mesh: Mesh, unit: float, multipliers: Multipliers) -> None:
        self.setting, self.mesh, self.unit, self.multipliers = setting, mesh, unit, multipliers
        self.controls, self.runs = len(setting.widths), setting.runs
        self.judged, self.curvatures = np.ones(self.controls * mesh.levels, bool), Curvatures()
        self._used, self._lows = (each.repeat(mesh.levels) for each in (setting.is_used, setting.lows))
        self._widths, self._uses_all = setting.widths.repeat(mesh.levels), setting.is_used.all()
        self._slope_scale = self._widths / unit
        self._curves = sum(setting.model.adjoint.is_curve)
        self._log_weights = np.full((self._curves, 2 * len(mesh.times), 1, 1), -math.log(2 * len(mesh.times)))
        self._sharpness, self._heights = _FIRST_SHARPNESS, np.ones((self._curves, 1, 1, 1))
        size = self.runs * (len(self._lows) + 6 * self._curves * len(mesh.times))
        if max(size, 16 * len(mesh.times) * len(setting.model.adjoint.states)) > _MOST_VALUES:
            raise UndifferentiableError(
                "the adjoint needs too many steps. Use a smaller or less stiff problem"
            )
        self._most_points = max(1, _VALUES_AT_ONCE // size)

    @property
    def has_rounds(self) -> bool:
        return bool(self._curves or self.multipliers.prices.size)

    def policies(self, points: np.ndarray) -> np.ndarray:
        """Every control's values in its own units, the idle ones too."""
        if self._uses_all:
            return self._lows + points * self._widths
        policies = self._lows[None].repeat(len(points), axis=0)
        policies[:, self._used] += points * self._widths
        return policies

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(points) > self._most_points:
            parts = [
                self(points[at : at + self._most_points]) for at in range(0, len(points), self._most_points)
            ]
            return np.concatenate([each[0] for each in parts]), np.vstack([each[1] for each in parts])
        values, traced = self.traced(points)
        gradients = traced.gradient if self._uses_all else traced.gradient[self._used]
        if self.runs > 1:
            gradients = gradients.reshape(-1, len(points), self.runs).sum(axis=2)
        gradients = gradients.T * self._slope_scale
        if not math.isfinite(gradients.sum() + values.sum()):
            values = np.where(np.isfinite(values + gradients.sum(axis=1)), values, np.inf)
            gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
        return values, gradients

    def traced(self, points: np.ndarray, with_adjoints: bool = False) -> tuple[np.ndarray, Traced]:
        """The values, and the run back from them in the objective's own units."""
        setting, policies = self.setting, self.policies(points)
        adjoint, weights = setting.model.adjoint, setting.fixed_weights
        if weights is None:
            values, weights = self._weighted(adjoint(self.mesh, setting.rows, policies))
            return values, adjoint(self.mesh, setting.rows, policies, weights, with_adjoints)
        weights = weights if self.runs == 1 else np.tile(weights, (len(points), 1))
        traced = adjoint(self.mesh, setting.rows, policies, weights, with_adjoints)
        objective = self._output(0, traced.finals.reshape(-1, len(points), self.runs))
        return (objective[:, 0] if self.runs == 1 else objective.mean(axis=1)) / self.unit, traced

    def _known(self, index: int, terms: np.ndarray) -> dict:
        setting = self.setting
        own = setting.model.outputs[setting.names[index]].terms
        return {**setting.values, **{key: terms[setting.terms.index(term)] for key, term in own.items()}}

    def _output(self, index: int, terms: np.ndarray) -> np.ndarray:
        expr = self.setting.model.outputs[self.setting.names[index]].expr
        if len(terms) == 1 and len(self.setting.names) == 1 and expr.op == "symbol":
            return terms[0]
        return np.broadcast_to(evaluate(expr, self._known(index, terms)), terms.shape[1:])

    def _terms(self, traced: Traced, is_exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return each term by point and run, and the slope of each peak by the heights at the steps."""
        finals = traced.finals.reshape(len(traced.finals), traced.finals.shape[1] // self.runs, self.runs)
        curves = traced.curves.reshape(*traced.curves.shape[:2], *finals.shape[1:])
        if not self._curves:
            return finals, curves
        signs = np.array([1 if term.kind == "peak" else -1 for term in self.setting.terms[len(finals) :]])
        tops, width = curves.max(axis=1, keepdims=True), self._heights / self._sharpness
        shares = np.exp(np.maximum(curves - tops, -700 * width) / width + self._log_weights)
        sums = shares.sum(axis=1, keepdims=True)
        peaks = tops if is_exact else tops + width * np.log(sums)
        signs = signs[:, None, None]
        return np.concatenate([finals, signs * peaks[:, 0]]), shares / sums * signs[..., None]

    def _excesses(self, terms: np.ndarray) -> np.ndarray:
        """Return each requirement's excess in its own scale, by point and run."""
        setting = self.setting
        rows = [each.excess(self._output(1 + j, terms)) for j, each in enumerate(setting.policy.requirements)]
        return (
            np.reshape(rows, (len(rows), *terms.shape[1:])) / setting.landscape.margin_scales[:, None, None]
        )

    def _margins(self, terms: np.ndarray) -> np.ndarray:
        state = self.multipliers
        return np.where(
            state.is_excused[:, None], -np.inf, self._excesses(terms) + state.shifts[:, None, None]
        )

    def _weighted(self, traced: Traced) -> tuple[np.ndarray, np.ndarray]:
        setting, state = self.setting, self.multipliers
        terms, of_heights = self._terms(traced)
        prices = np.maximum(state.prices[:, None] + state.penalty * self._margins(terms), 0)
        penalties = (prices**2 - state.prices[:, None] ** 2).sum(axis=(0, 2)) / (2 * state.penalty)
        signs = np.array([1 if each.is_upper else -1 for each in setting.policy.requirements])
        sizes = signs * self.unit / setting.landscape.margin_scales
        of_outputs = [1 / self.runs, *(sizes[:, None, None] * prices)]
        of_terms = np.zeros(terms.shape)
        for index, (weight, partials) in enumerate(zip(of_outputs, setting.partials, strict=True)):
            slopes = evaluate_all(partials.values(), self._known(index, terms))
            for position, slope in zip(partials, slopes, strict=True):
                of_terms[position] += weight * slope
        count = len(traced.finals)
        of_heights = (of_heights * of_terms[count:, None]).reshape(-1, *terms.shape[1:])
        weights = np.concatenate([of_terms[:count], of_heights]).reshape(-1, terms[0].size).T
        return self._output(0, terms).mean(axis=1) / self.unit + penalties, weights

    def _run(self, point: np.ndarray) -> Traced:
        return self.setting.model.adjoint(self.mesh, self.setting.rows, self.policies(point[None]))

    def standing(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective itself, and each requirement's margin before its shift."""
        terms = self._terms(self._run(point), is_exact=True)[0]
        return float(self._output(0, terms).mean()), self._margins(terms)[:, 0].max(
            axis=1
        ) - self.multipliers.shifts

    def begin_at(self, point: np.ndarray, is_sharp: bool = False) -> None:
        """Set the scale of each curve, which is how far it ranges within its window."""
        self._sharpness = 1e12 if is_sharp else self._sharpness
        curves = self._run(point).curves.reshape(self._curves, 2 * len(self.mesh.times), 1, self.runs)
        tops = curves.max(axis=1, keepdims=True)
        ranges = tops - np.where(curves > -1e299, curves, tops).min(axis=1, keepdims=True)
        self._heights = np.maximum(np.maximum(ranges, 1e-2 * abs(tops)), 1e-100)

    def excuse_runs(self, point: np.ndarray) -> bool:
        """Excuse the runs that are now the worst, and tell whether one of them held the policy back."""
        state, excesses = self.multipliers, self._excesses(self._terms(self._run(point), True)[0])[:, 0]
        for j, each in enumerate(self.setting.policy.requirements):
            # Among runs that tie at the level, the one with the highest price gains most.
            standing = excesses[j] + _TIE * (
                state.prices[j] / (state.prices[j].max() or 1) + 2 * state.is_excused[j]
            )
            state.is_excused[j] = np.argsort(np.argsort(standing)) >= needed_runs(each.probability, self.runs)
        was_binding = state.prices[state.is_excused].any()
        state.prices[state.is_excused] = 0
        return bool(was_binding)

    def next_round(self, point: np.ndarray, last_miss: float) -> float:
        """Move the multipliers on, and give how far this round was from being exact."""
        state, traced = self.multipliers, self._run(point)
        terms, shares = self._terms(traced)
        margins, exact = self._margins(terms)[:, 0], self._terms(traced, is_exact=True)[0]
        miss = abs(np.maximum(margins, -state.prices / state.penalty)).max(initial=0)
        state.prices = np.maximum(state.prices + state.penalty * margins, 0)
        if miss > 0.2 * last_miss:
            state.penalty = min(5 * state.penalty, _MOST_PENALTY)
        if self._curves:
            gaps = abs(terms - exact)[len(traced.finals) :] / self._heights[:, 0]
            miss = max(miss, gaps.mean(axis=2).max())
            self._log_weights = np.maximum(np.log(abs(shares) + 1e-300), _LEAST_LOG_WEIGHT)
            self._sharpness = min(3 * self._sharpness, _MOST_SHARPNESS)
        return float(miss)
