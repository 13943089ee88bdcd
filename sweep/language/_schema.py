"""The shape of a model file."""

from pydantic import Field, StrictFloat, StrictStr

from sweep._files import Table

Value = StrictFloat | StrictStr


class ParameterTable(Table):
    value: Value
    unit: str = ""
    description: str = ""
    min: Value | None = None
    max: Value | None = None


class StateTable(Table):
    value: Value
    unit: str = ""
    description: str = ""


class PresetTable(Table):
    description: str = ""
    parameters: dict[str, Value] = Field({}, description="Values that replace those of [parameters].")
    initial: dict[str, Value] = Field({}, description="Values that replace those of [initial].")


class ModelFile(Table):
    """An episweep model file."""

    name: str
    description: str = ""
    source: str = Field("", description="The citation.")
    time_unit: str = ""
    infected: list[str] = Field([], description="The infected states; needed for R0.")
    nonnegative: list[str] | None = Field(None, description="States that must stay at or above zero.")
    parameters: dict[str, Value | ParameterTable] = Field({}, description="Numbers, expressions or tables.")
    define: dict[str, Value] = Field({}, description="Named expressions, in any order.")
    equations: dict[str, Value] = Field(min_length=1, description="d(state)/dt; the keys are the states.")
    initial: dict[str, Value | StateTable] = Field({}, description="The states at t = 0.")
    new_infections: dict[str, Value] = Field(
        {}, description="The new infections in an infected state's equation."
    )
    disease_free: dict[str, Value] = Field({}, description="Uninfected states at the disease-free state.")
    presets: dict[str, PresetTable] = Field({}, description="Named sets of other values.")
