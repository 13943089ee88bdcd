"""The shape of a model file, and of the tables that a study shares with it."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from sweep._errors import Place
from sweep._files import Table, validate
from sweep.tables._arrays import ArrayKeys, LabelKeys
from sweep.tables._dates import as_datetime, iso
from sweep.tables._keys import SeriesKeys


def date_as_text(value: Any) -> Any:
    return iso(moment) if (moment := as_datetime(value)) else value


Value = Annotated[StrictFloat | StrictStr, BeforeValidator(date_as_text)]


class StateTable(ArrayKeys):
    value: Value | list[Any] | None = None
    unit: str = ""
    description: str = ""
    guess: Value | None = Field(None, description="Where the search for an equilibrium in `value` begins.")
    volume: Value | None = Field(None, description="Of a concentration: times this, it counts individuals.")


class ParameterTable(ArrayKeys):
    value: Value | list[Any] | None = None
    unit: str = ""
    description: str = ""
    min: Value | None = None
    max: Value | None = None
    R0: Value | None = Field(
        None, description="In each run, the parameter takes the value that gives this R0."
    )
    at: dict[str, Value] = Field({}, description="Other parameters' values while R0 is matched.")


class DataTable(SeriesKeys):
    interpolation: Literal["linear", "step", "cubic"] = "linear"
    lag: Value = Field(0.0, description="The value at t is the one measured at t - lag.")
    outside: Literal["hold", "repeat"] | None = Field(None, description="What holds beyond the series' ends.")
    period: Value | None = Field(
        None,
        description='The time that each row covers, such as "month". A number says when a series repeats.',
    )
    unit: str = ""
    description: str = ""


class RecurrenceTable(Table):
    start: Value
    stop: Value | None = Field(None, description="The last time at which it may fire.")
    every: Value


class EventTable(Table):
    description: str = ""
    at: Value | list[Value] | RecurrenceTable | None = Field(None, description="Times or dates.")
    when: StrictStr | None = Field(None, description="A condition. The event fires whenever it turns true.")
    set: dict[str, Value | list[Any]] = Field({}, description="New values, from those just before.")
    once: StrictBool = False
    active: StrictBool = Field(True, description="False switches the event off.")
    at_start: StrictBool = Field(True, description="Whether it fires if `when` holds at the start.")
    persistent: StrictBool = Field(True, description="Whether it stays due if another event undoes `when`.")
    values_when_due: StrictBool = Field(False, description="Compute `set` before simultaneous events fire.")
    priority: Value = Field(0.0, description="Of simultaneous events, the highest fires first.")


SetEntry = StrictInt | list[StrictStr | StrictInt] | LabelKeys
ParameterEntry = Value | list[Any] | ParameterTable
InitialEntry = Value | list[Any] | StateTable


class PresetTable(Table):
    description: str = ""
    parameters: dict[str, ParameterEntry] = Field(
        {}, description="Values that replace those of [parameters]."
    )
    initial: dict[str, InitialEntry] = Field({}, description="Values that replace those of [initial].")


class ModelFile(Table):
    """An episweep model file."""

    model_config = ConfigDict(
        json_schema_extra={"anyOf": [{"required": ["equations"]}, {"required": ["flows"]}]}
    )

    name: str
    description: str = ""
    source: str = Field("", description="The citation.")
    time_unit: str = ""
    origin: Value | None = Field(None, description="The date of t = 0.")
    infected: list[str] = Field([], description="The infected states; needed for R0.")
    nonnegative: list[str] | None = Field(None, description="States that must stay at or above zero.")
    sets: dict[str, SetEntry] = Field({}, description="Labels, a count, or a column of a file.")
    parameters: dict[str, ParameterEntry] = Field({}, description="Numbers, expressions or tables.")
    data: dict[str, DataTable] = Field({}, description="Parameters that follow a measured series.")
    define: dict[str, Value] = Field({}, description="Named expressions, in any order.")
    equations: dict[str, Value] = Field({}, description="d(state)/dt; the keys are the states.")
    flows: dict[str, Value] = Field({}, description='Rates of transfer, under keys such as "S -> I".')
    initial: dict[str, InitialEntry] = Field({}, description="The states at the start.")
    events: dict[str, EventTable] = Field({}, description="Sudden changes of states or parameters.")
    new_infections: dict[str, Value] = Field(
        {}, description="The new infections in an infected state's equation."
    )
    disease_free: dict[str, Value] = Field({}, description="Uninfected states at the disease-free state.")
    presets: dict[str, PresetTable] = Field({}, description="Named sets of other values.")


Entry = TypeVar("Entry", bound=Table)
_HOMES = {
    LabelKeys: "sets",
    ParameterTable: "parameters",
    StateTable: "initial",
    DataTable: "data",
    EventTable: "events",
}


def as_table(kind: type[Entry], entry: object, place: Place) -> Entry:
    """Validate an entry, unless that was done already."""
    if isinstance(entry, kind):
        return entry
    home = _HOMES[kind]
    file = validate(ModelFile, {"name": "", home: {place.key: entry}}, place.file)
    table: Entry = getattr(file, home)[place.key]
    return table
