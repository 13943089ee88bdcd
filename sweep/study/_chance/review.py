"""What a few of a study's runs say about chance: that steps are coarse, or that the ODE misleads."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, substitute, symbol, total
from sweep._errors import InputError, Place
from sweep.language._system import System
from sweep.model._chance.calls import MOST_REVIEWED, counted_jumps, reviewed
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, Term
from sweep.model._solver import Solver, has_chance
from sweep.study._plan import StudyPlan
from sweep.study._scenarios import SCENARIO, Scenario, within

_FEWEST_INDIVIDUALS = 101  # in a model that counts them, and has no shares or percentages
_UNCOUNTED_UNITS = ("/", "%", "per", "fraction", "share", "proportion", "density", "thousand", "million")
_FAR_BELOW_ONE = 0.1
_TIMES = 512
_MOST_STATES, _MOST_SCENARIOS = 200, 4  # that are looked at unasked


@dataclass(frozen=True)
class ChanceReview:
    warnings: list[str] = field(default_factory=list)
    attributes: dict[str, str] = field(default_factory=dict)


def review_of(plan: StudyPlan) -> ChanceReview:
    """Refuses a study with chance whose runs cannot start."""
    solver = plan.solver
    if solver is None or not any(output.needs_trajectory for output in plan.outputs.values()):
        return ChanceReview()
    if not has_chance(solver):
        return ChanceReview(list(_returns_from_nothing(plan, solver)))
    biases, review, place = [], ChanceReview(), Place(plan.label, "solver")
    for label, system, values in _samples(plan):
        with within(label):
            evaluator = Evaluator(system, {}, None, plan.label)
            biases.append(reviewed(evaluator, solver, values, MOST_REVIEWED, place))
    if bias := max(filter(None, biases), key=lambda each: each.largest, default=None):
        review.attributes["step_bias"] = bias.sentence
        review.warnings.extend([bias.warning] if bias.warning else [])
    review.attributes.update(counted_jumps(plan.system.running, plan.outputs, solver, place))
    if plan.design.size == 1:
        review.warnings.append(
            'Each cell has a single random run. For many, add [design] with method = "lhs" and n = 1000.'
        )
    return review


def _samples(plan: StudyPlan) -> Iterator[tuple[str, System, dict[str, Any]]]:
    """Yield each scenario with the inputs of some runs, which reach both ends of every grid key."""
    design, random = plan.design, np.random.default_rng(0)
    is_long = design.method == "lhs" and design.n > 4 * max(MOST_REVIEWED, len(design.names))
    draws = (design.resized(4 * max(MOST_REVIEWED, len(design.names))) if is_long else design).draws
    values = {name: np.resize(column, MOST_REVIEWED) for name, column in draws(MOST_REVIEWED).items()}
    for name, levels in plan.grid.items():
        if name != SCENARIO or not plan.scenarios:
            positions = np.linspace(0, len(levels) - 1, MOST_REVIEWED).round().astype(int)
            values[name] = levels[random.permutation(positions)]
    for label, each in (plan.scenarios or {"": Scenario("", (), plan.system, {}, {})}).items():
        yield label, each.system, {each.renamed.get(name, name): column for name, column in values.items()}


def _returns_from_nothing(plan: StudyPlan, solver: Solver) -> Iterator[str]:
    if not plan.system.infected or len(plan.system.states) > _MOST_STATES:
        return
    for _, (label, system, values) in zip(range(_MOST_SCENARIOS), _samples(plan), strict=False):
        if (closed := _counted_and_closed(system.running, solver, values)).any():
            try:
                lowest = _troughs(system, solver, values, plan.label)[closed]
            except InputError:
                return
            if returned := int(np.sum(lowest < _FAR_BELOW_ONE)):
                among = "In a sample of the runs," if plan.runs > 1 else "In this run,"
                share = f" in {returned} of {len(lowest)}" if returned < len(lowest) else ""
                scenario = f' in the scenario "{label}"' if label else ""
                yield (
                    f"{among} infection falls far below one individual (to {lowest.min():.1g}{scenario}) "
                    f"and then comes back{share}. With whole individuals it would likely have died out. "
                    'To see how often, use [solver] method = "gillespie" or "binomial" (docs/chance.md).'
                )
                return


def _counted_and_closed(system: System, solver: Solver, values: dict[str, Any]) -> np.ndarray:
    """Return which runs count individuals, and have no imports that could bring infection back."""
    free = dict.fromkeys(system.infected, ZERO)
    units = " ".join(system.specification.states[name].unit.lower() for name in free).replace("person", "")
    settings = [
        event.changes[name] for event in system.events.values() for name in event.changes.keys() & free
    ]
    if any(word in units for word in _UNCOUNTED_UNITS):
        return np.zeros(MOST_REVIEWED, bool)
    known = {**system.parameters, **values, "t": solver.t_start}
    starts = {**system.initial, **system.variables}
    known |= zip(starts, evaluate_all(starts.values(), known), strict=True)
    size = sum(np.nan_to_num(known[name], nan=np.inf) for name in system.states)  # NaN awaits an equilibrium
    imports = total(abs(x) for x in substitute([*(system.rhs[name] for name in free), *settings], free))
    [imported] = evaluate_all(
        [imports], known | {"t": np.linspace(solver.t_start, solver.t_end, _TIMES)[:, None]}
    )
    return np.broadcast_to(
        (size >= _FEWEST_INDIVIDUALS) & ~(np.atleast_2d(imported) > 0).any(axis=0), MOST_REVIEWED
    )


def _troughs(system: System, solver: Solver, values: dict[str, Any], label: str) -> np.ndarray:
    """Return each run's least number infected between two times at which it is one or more."""
    source = system.specification.states[system.infected[0]].initial.source
    term = Term("series", "", (total(map(symbol, system.infected)),), source)
    times = tuple(np.linspace(solver.t_start, solver.t_end, _TIMES).tolist())
    rough = replace(solver, method="dopri5", rtol=1e-4, atol=None, step=None, max_steps=20_000, times=times)
    output = Output("", symbol("infected"), {"infected": term}, "")
    infected = Evaluator(system, {"infected": output}, rough, label)(values, MOST_REVIEWED).values["infected"]
    some = infected > 0.999
    is_between = (
        np.logical_or.accumulate(some, axis=1) & np.logical_or.accumulate(some[:, ::-1], axis=1)[:, ::-1]
    )
    return np.where(is_between & (infected > 0), infected, np.inf).min(axis=1)
