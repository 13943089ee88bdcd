"""The figures that every report has, whatever its outputs."""

from functools import partial

from sweep.report._course.curve import study_curve
from sweep.report._course.diagram import diagram, has_diagram
from sweep.report._page.inputs import specification_of
from sweep.report._section import Exhibit
from sweep.report._selection import Selection


def curve_figures(result: Selection) -> list[Exhibit]:
    if not (result.study.solver and result.study.system.states):
        return []
    caption = "The course of the epidemic" + " with the chosen controls" * bool(result.study.policy) + "."
    if result.study.specification.events:
        caption += " Marks show when events fire in the run of median size."
    return [Exhibit("epidemic_curve", caption, partial(study_curve, result))]


def diagram_figures(result: Selection) -> list[Exhibit]:
    spec, caption = specification_of(result), "Orange boxes are infected states. The rates are listed below."
    return [Exhibit("flow_diagram", caption, partial(diagram, spec))] if has_diagram(spec) else []
