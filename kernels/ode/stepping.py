"""One step: the method's own, ended at the first switch, and refused if it may have missed something."""

import math
from dataclasses import replace

from kernels.expr import FALSE, ZERO, Expr, any_of, larger, number, smaller, substitute, where
from kernels.ode.intervals import Along
from kernels.ode.methods.base import Method, Position, Step
from kernels.ode.shapes import LARGEST_TURN
from kernels.ode.switches.crossings import cut_at_first_switch

_RAMP, _RAMP_GROWTH = 1, 1.5  # an argument's radius: near zero, and for each unit of its distance from zero
_LEVELLED_OFF = 745
_BASE_RATIO = 1000
_HIDDEN_PEAK = 30  # times the larger end
_FINEST_FEATURE = 1e-11  # of the time; a step this short passes a singularity in a branch that is not in use


def take_step(at: Position, method: Method, running: Expr) -> tuple[Step, Expr]:
    """Return the step, and the lanes in which it ends at a switch that was not known ahead."""
    shapes, cut = at.dynamics.shapes, FALSE
    if method.is_adaptive and shapes.longest_step is not number(math.inf):
        [longest] = substitute([shapes.longest_step], at.constants)
        at = replace(at, settings=replace(at.settings, max_step=smaller(longest, at.settings.max_step)))
    step = method.step(at)
    if at.dynamics.watches:
        step = replace(step, accepted=at.writer.let(step.accepted))
        step, cut = cut_at_first_switch(at, step, running & step.accepted)
    step = method.verified(at, step)
    return (_resolving(at, step) if method.is_adaptive and shapes.watched else step), cut


def _resolving(at: Position, step: Step) -> Step:
    """Reject the step if a function in the rates may do something within it that its ends do not show."""
    shapes, h = at.dynamics.shapes, step.size
    at.writer.comment("bound the functions in the rates")
    balls = dict(zip(shapes.watched, Along(shapes.watched, at, step).ranges(ZERO, h), strict=True))
    ends = zip(at.bound(shapes.peaks, at.t, at.y), at.bound(shapes.peaks, at.t + h, step.y), strict=True)
    ramps, bases = [balls[x] for x in shapes.ramps], [balls[x] for x in shapes.bases]
    hidden = [
        *(balls[x].radius > 0.5 * LARGEST_TURN for x in shapes.angles),
        *((x.radius > _RAMP + _RAMP_GROWTH * x.least) & (x.least < _LEVELLED_OFF) for x in ramps),
        *(x.largest > _BASE_RATIO * x.least for x in bases),
        *(
            balls[x].largest > _HIDDEN_PEAK * larger(abs(first), abs(last)) + 1e-300
            for x, (first, last) in zip(shapes.peaks, ends, strict=True)
        ),
    ]
    finest = _FINEST_FEATURE * (abs(at.t) + 0.01 * (at.settings.end - at.settings.start))
    refused = at.writer.let(any_of(hidden) & (h > finest))
    proposed = smaller(where(refused, 0.3 * h, larger(2 * h, at.proposed)), step.proposed)
    return replace(step, accepted=step.accepted & ~refused, proposed=proposed)
