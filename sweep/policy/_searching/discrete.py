"""The search among controls that take listed values, such as yes or no for each district."""

import math
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import product

import numpy as np
from scipy import optimize

from sweep.policy._searching.landscape import Candidate, PolicyScorer
from sweep.policy._searching.trials import Trials

_RUNS_TO_TRY_ALL = 2**14
_MOST_PAIRS = 2**13
_RADII = (2, 4, 8, 16, math.inf)  # how many unknowns a proposal may change
_STDOUT, _redirecting = 1, threading.Lock()


def search_values(trials: Trials, seed: int) -> tuple[PolicyScorer, Candidate, bool]:
    """The best policy, and whether no change of one or two unknowns improves it."""
    choices = [
        (np.array(control.values) - control.low) / (control.high - control.low)
        for control in trials.policy.controls
        for _ in control.inputs
    ]
    if math.prod(map(len, choices)) * trials.sample.size <= _RUNS_TO_TRY_ALL:
        landscape = PolicyScorer(trials, np.array(list(product(*choices))))
        return landscape, min(landscape.survey), True
    rng = np.random.default_rng(seed)
    is_raised = rng.random((126, len(choices))) < np.linspace(0.02, 0.98, 126)[:, None]
    drawn = np.column_stack([rng.choice(each[1:], 126) for each in choices]) * is_raised
    landscape = PolicyScorer(trials, np.vstack([np.zeros(len(choices)), np.ones(len(choices)), drawn]))
    moves = _Moves(landscape, choices, rng)
    trials.journal.stage = "greedy choice"
    starts = [moves.greedy(landscape.survey[0]), *sorted(landscape.survey)][: trials.policy.starts]
    ends = []
    for number, start in enumerate(starts, 1):
        trials.journal.stage = f"start {number} of {len(starts)}"
        ends.append(moves.improved(start, trials.policy.max_iterations))
    return landscape, *min(ends, key=lambda end: end[0])


class _Moves:
    """A move gives one unknown another of its values."""

    def __init__(self, landscape: PolicyScorer, choices: list[np.ndarray], rng: np.random.Generator) -> None:
        self._landscape, self._rng = landscape, rng
        self._unknown = np.repeat(np.arange(len(choices)), list(map(len, choices)))
        self._value = np.concatenate(choices)

    def _open(self, here: Candidate) -> np.ndarray:
        return np.flatnonzero(here.point[self._unknown] != self._value)

    def _after(self, here: Candidate, *moves: np.ndarray) -> list[Candidate]:
        points = np.tile(here.point, (len(moves[0]), 1))
        for each in moves:
            points[np.arange(len(each)), self._unknown[each]] = self._value[each]
        return self._landscape.at(points)

    def greedy(self, here: Candidate) -> Candidate:
        """Keep taking the move that gains most for what it uses of the requirements' slack."""
        for _ in self._value:
            better = [each for each in self._after(here, self._open(here)) if each < here]
            if not better:
                break
            used = [np.maximum(np.sinh(each.margins) - np.sinh(here.margins), 0).sum() for each in better]
            worth = np.array([here.objective - each.objective for each in better]) / (np.array(used) + 1e-12)
            here = better[np.nan_to_num(worth).argmax()] if here.is_feasible else min(better)
        return here

    def improved(self, here: Candidate, max_iterations: int) -> tuple[Candidate, bool]:
        for _ in range(max_iterations):
            moves = self._open(here)
            singles = self._after(here, moves)
            proposals = list(self._proposals(here, moves, singles))
            best = min(singles + (self._landscape.at(np.array(proposals)) if proposals else []))
            if not best < here:
                pairs = moves[np.array(np.triu_indices(len(moves), 1))]
                is_whole = pairs.shape[1] <= _MOST_PAIRS
                pairs = pairs if is_whole else self._rng.choice(pairs, _MOST_PAIRS, replace=False, axis=1)
                if not pairs.size or not (best := min(self._after(here, *pairs))) < here:
                    return here, is_whole
            here = best
        return here, False

    def _proposals(
        self, here: Candidate, moves: np.ndarray, singles: list[Candidate]
    ) -> Iterator[np.ndarray]:
        """The best sets of moves if their effects added up, which is a knapsack problem for HiGHS."""
        gains = np.array([each.objective - here.objective for each in singles])
        uses = np.array([np.sinh(each.margins) - np.sinh(here.margins) for each in singles]).T
        if not (np.isfinite(gains).all() and gains.any() and abs(uses).max(initial=0) < 1e9):
            return
        once = self._unknown[moves] == np.arange(len(here.point))[:, None]
        rows = np.vstack([uses, once, np.ones(len(moves))])
        for radius in _RADII:
            limits = np.concatenate([-np.sinh(here.margins) - 1e-6, np.ones(len(once)), [radius]])
            with _without_debug_lines():
                found = optimize.milp(
                    gains / abs(gains).max(),
                    integrality=1,
                    bounds=(0, 1),
                    constraints=optimize.LinearConstraint(rows, ub=limits),
                    options={"node_limit": 200, "mip_rel_gap": 1e-3, "presolve": False},
                )
            if found.x is not None:
                point, chosen = here.point.copy(), moves[found.x > 0.5]
                point[self._unknown[chosen]] = self._value[chosen]
                yield point


@contextmanager
def _without_debug_lines() -> Iterator[None]:
    """HiGHS prints lines that no option turns off. Whatever else is printed meanwhile is passed on."""
    with _redirecting, tempfile.TemporaryFile() as caught, ExitStack() as stack:

        def restore(original: int) -> None:
            os.dup2(original, _STDOUT)
            os.close(original)
            caught.seek(0)
            if others := b"".join(line for line in caught if not line.startswith(b"HighsMipSolverData")):
                os.write(_STDOUT, others)

        with suppress(OSError):  # a program without a console has no standard output
            stack.callback(restore, os.dup(_STDOUT))
            os.dup2(caught.fileno(), _STDOUT)
        yield
