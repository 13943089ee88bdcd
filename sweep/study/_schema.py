"""The shape of a study file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, WithJsonSchema, model_validator

from sweep._files import Table
from sweep.language._schema import DataTable, EventTable, InitialEntry, ParameterEntry, SetEntry, Value
from sweep.model._outputs import OutputTable
from sweep.model._solver import METHOD_NAMES
from sweep.study import _limits as limits
from sweep.study._analysis_table import AnalysisTable
from sweep.study._observing.fit_table import FitTable
from sweep.study._observing.tables import ObservationTable
from sweep.study._sampling.reading import distribution_schemas
from sweep.tables._keys import FileKeys


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, but is {str(value).lower()}.")
    return value


NUMBER = BeforeValidator(_not_boolean)
_PAIR = {"type": "array", "items": {"type": ["number", "string"]}, "minItems": 2, "maxItems": 2}

# These are checked where they are read, which knows more about them than a type can say.
_VALUES = {"type": "object", "properties": {"values": {"type": "array"}}, "required": ["values"]}
_COUNT = {"type": "integer", "minimum": 1, "maximum": limits.MAX_INTERVALS}
_LISTS = {"type": "object", "additionalProperties": {"type": "array", "items": {"type": "string"}}}
Choices = Annotated[Any, WithJsonSchema({"anyOf": [_PAIR, _VALUES]})]
Intervals = Annotated[Any, WithJsonSchema({"anyOf": [_COUNT, {"const": "continuous"}]})]
Strategies = Annotated[Any, WithJsonSchema({"anyOf": [_LISTS, {"const": "subsets"}]})]
_FOR_EACH_ELEMENT = {"type": "array", "items": {"type": ["array", "object"]}}
_RANDOM_WALK = {
    "type": "object",
    "properties": {
        "dist": {"const": "random_walk"},
        **dict.fromkeys(("every", "sd", "keep"), _PAIR["items"]),
    },
    "required": ["dist", "every", "sd"],
    "additionalProperties": False,
}
Uncertain = Annotated[
    Any, WithJsonSchema({"anyOf": [_PAIR, _FOR_EACH_ELEMENT, _RANDOM_WALK, *distribution_schemas()]})
]
EventEntry = EventTable | StrictBool
Method = Annotated[str, WithJsonSchema({"enum": ["auto", *METHOD_NAMES]})]


class RangeTable(Table):
    start: Value
    stop: Value = Field(description="The last value; it is included if a step lands on it.")
    num: Annotated[int, Field(ge=1, le=limits.MAX_GRID_VALUES), NUMBER] | None = None
    step: Value | None = Field(default=None, description="The distance between values, instead of num.")
    every: Value | None = Field(default=None, description='The same as step; with dates, also "month".')
    log: bool = Field(default=False, description="Space the values geometrically.")


class TimesTable(RangeTable):
    start: Value | None = Field(default=None, description="Default: t_start.")  # type: ignore[assignment]
    stop: Value | None = Field(default=None, description="Default: t_end.")  # type: ignore[assignment]


class ScheduleTable(Table):
    times: list[Value] = Field(description="When each value starts.")
    values: list[Value]


class CorrelationTable(Table):
    between: list[str] = Field(min_length=2, max_length=2, description="Two uncertain parameters.")
    rank: Annotated[float, Field(gt=-1, lt=1, description="Spearman's rank correlation."), NUMBER]


class DesignTable(FileKeys):
    method: Literal["sobol", "lhs", "morris", "fast", "table"]
    n: Annotated[int, Field(ge=2, le=limits.MAX_N), NUMBER] | None = Field(
        default=None,
        description="Base points (sobol), rows (lhs), paths (morris) or rows a parameter (fast).",
    )
    second_order: bool = Field(default=False, description="sobol: also find the indices of pairs.")
    groups: dict[str, list[str]] = Field(
        default={}, description="Parameters that share one index, by the name of their group. Not for fast."
    )
    dummy: bool = Field(default=False, description="Add a factor that the model does not use, to show noise.")
    by_element: bool = Field(
        default=False, description="sobol, morris: an index for each element of an array."
    )
    precision: Annotated[float, Field(gt=0, lt=1), NUMBER] | None = Field(
        default=None, description="sobol: double n until no interval's half-width is above this."
    )
    max_n: Annotated[int, Field(ge=2, le=limits.MAX_N), NUMBER] | None = Field(
        default=None, description="sobol: the n at which doubling stops. Default: 64 n."
    )
    levels: Annotated[int, Field(ge=2, le=1000, multiple_of=2), NUMBER] = Field(
        default=4, description="morris: values that each parameter takes."
    )
    correlations: list[CorrelationTable] = Field(
        default=[], description="lhs, table: links within [uncertain]."
    )
    columns: list[str] | dict[str, str] | None = Field(
        default=None, description="table: the parameters to read, or the heading of each. Default: all."
    )


class SolverTable(Table):
    origin: Value | None = Field(default=None, description="The date of t = 0. Default: t_start, if a date.")
    t_start: Value | None = Field(default=None, description="A time or a date. Default: 0.")
    t_end: Value
    method: Method = "auto"
    rtol: Value | None = None
    atol: Value | None = None
    step: Value | None = Field(default=None, description="rk4, binomial: the step.")
    max_step: Value | None = None
    max_steps: Annotated[int, Field(le=2**53), NUMBER] | None = None
    times: list[Value] | TimesTable | None = Field(default=None, description="When series are recorded.")


class StoreTable(Table):
    keep: Literal["all", "summary"] = Field(
        default="all", description='"summary" stores indices and summaries, but not the runs.'
    )


class RequirementTable(Table):
    output: str
    below: Value | None = None
    above: Value | None = None
    probability: Annotated[float, Field(gt=0, le=1), NUMBER] = 0.95


class PolicyTable(Table):
    controls: dict[str, Choices] = Field(
        min_length=1, description="[low, high] for each control, or { values = [0, 1] }."
    )
    minimize: str = Field(description="An output, which is averaged over the sample.")
    require: list[RequirementTable] = Field(default=[], description="What the policy has to achieve.")
    intervals: Intervals = Field(
        default=None, description='Make each control a step function on this many intervals, or "continuous".'
    )
    strategies: Strategies = Field(
        default=None, description='The controls that each strategy uses, or "subsets" for every combination.'
    )
    check_n: Annotated[int, Field(ge=0, le=limits.MAX_POLICY_N), NUMBER] | None = Field(
        default=None, description="Size of the fresh sample on which the policy is checked."
    )
    starts: Annotated[int, Field(ge=1, le=64), NUMBER] | None = Field(
        default=None,
        description="Local searches. Default: 3, or one for each of several shapes with intervals.",
    )
    max_iterations: Annotated[int, Field(ge=1, le=100_000), NUMBER] = Field(
        default=300, description="Of each optimiser."
    )


class CompareTable(Table):
    outcome: str = Field(description="The output to reduce, such as cases.")
    cost: str | None = Field(default=None, description="The output that holds the cost.")
    baseline: dict[str, Value] | str = Field(
        default={}, description="The grid cell or scenario to compare with. Default: the first and lowest."
    )
    price: Value | list[Value] | RangeTable | None = Field(
        default=None, description="What one unit of the outcome is worth, in units of the cost; or several."
    )


class ScenarioTable(Table):
    """Entries that take the place of the study's own."""

    description: str = ""
    parameters: dict[str, ParameterEntry] = Field(
        default={}, description="A formula's own name is its earlier value."
    )
    initial: dict[str, InitialEntry] = Field(default={})
    data: dict[str, DataTable] = Field(default={})
    schedule: dict[str, ScheduleTable | Literal[False]] = Field(
        default={}, description="False drops the study's."
    )
    events: dict[str, EventEntry] = Field(
        default={}, description="New or changed events; true or false to switch one."
    )

    @model_validator(mode="before")
    @classmethod
    def _values_need_a_table(cls, entries: Any) -> Any:
        for key, value in entries.items() if isinstance(entries, dict) else ():
            if key not in cls.model_fields and isinstance(value, int | float):
                raise ValueError(f"a scenario holds tables. Write parameters = {{ {key} = {value} }}.")
        return entries


class ModelChoice(Table):
    model: str = Field(description="A built-in model, or a model or SBML file relative to this file.")
    preset: str | None = None


class StudyFile(ModelChoice):
    """An episweep study file."""

    description: str = Field(default="", description="The question that the study answers.")
    seed: Annotated[int, Field(ge=0, le=limits.MAX_SEED), NUMBER] | None = Field(
        default=None, description="Default: one is drawn, and stored in the result."
    )
    sets: dict[str, SetEntry] = Field(default={}, description="Further sets, such as a part of the model's.")
    parameters: dict[str, ParameterEntry] = Field(default={}, description="Changed or new parameters.")
    initial: dict[str, InitialEntry] = Field(default={}, description="Changed initial states.")
    data: dict[str, DataTable] = Field(default={}, description="Parameters that follow a measured series.")
    events: dict[str, EventEntry] = Field(default={}, description="New, changed or switched events.")
    uncertain: dict[str, Uncertain] = Field(
        default={}, max_length=limits.MAX_UNCERTAIN, description="[low, high] or a distribution for each."
    )
    grid: dict[str, list[Value] | RangeTable] = Field(
        default={}, max_length=limits.MAX_GRID_KEYS, description="Values to cross. Cells share one sample."
    )
    schedule: dict[str, ScheduleTable] = Field(default={}, description="Parameters that change in steps.")
    scenarios: dict[str, ScenarioTable] = Field(
        default={}, max_length=limits.MAX_SCENARIOS, description="Named options, crossed with the grid."
    )
    design: DesignTable | None = None
    solver: SolverTable | None = None
    outputs: dict[str, Value | OutputTable] = Field(
        default={}, max_length=limits.MAX_OUTPUTS, description="Default: R0."
    )
    thresholds: dict[str, Value | list[Value]] = Field(
        default={}, description="Levels of an output at which P(output > level) is wanted."
    )
    analysis: AnalysisTable = AnalysisTable()
    store: StoreTable = StoreTable()
    compare: CompareTable | None = None
    policy: PolicyTable | None = None
    observations: dict[str, ObservationTable] = Field(default={}, description="Series for `sweep fit`.")
    fit: FitTable = FitTable()
