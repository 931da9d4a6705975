"""The plant file's `networks` and `shifts` sections."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ValidationInfo, field_validator

from hubdispatch.adapters.plant_file.networks.tables import NetworkTables
from hubdispatch.adapters.relative_paths import RelativePath
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.models.fields import Duration, Name, Spec, Value
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_duration
from hubdispatch.models.values import checked, series_values
from hubdispatch.simulator.network.district import SMALLEST_SPREAD, District
from hubdispatch.simulator.network.shifting import LONGEST_SHIFT

_LONGEST_STEP, _SHORTEST_STEP = 300, 60  # s, of the simulation


def _check_shift(seconds: int) -> int:
    if seconds > LONGEST_SHIFT:
        raise ValueError(f"too long; write {format_duration(LONGEST_SHIFT)} or less")
    return seconds


_Shift = Annotated[Duration, AfterValidator(_check_shift)]


class NetworkSpec(Spec):
    """A heat network. The heat that the plant feeds into it is a series of the same name."""

    nodes: RelativePath
    pipes: RelativePath
    demands: SeriesSource | None = None  # for the demands that `series` does not list
    supply_temperature: Annotated[
        Value, checked(lambda t: 0 < t <= 200, "is no temperature of water in °C; write 80, say")
    ]
    spread: Annotated[
        Value, checked(lambda k: SMALLEST_SPREAD <= k <= 150, "is not from 1 to 150 K; try 30")
    ]
    ground_temperature: Annotated[
        Value, checked(lambda t: abs(t) <= 50, "is no temperature of the ground in °C; try 10")
    ] = 10.0
    earlier: _Shift = 0
    later: _Shift = 0
    shift_step: _Shift = 300
    decimal: Literal[".", ","] | None = None

    @field_validator("demands", mode="before", json_schema_input_type=str | SeriesSource | None)
    @classmethod
    def _may_be_a_path(cls, raw: Any) -> Any:
        return {"file": raw} if isinstance(raw, str) else raw

    @field_validator("demands")
    @classmethod
    def _has_no_single_series_keys(cls, source: SeriesSource | None) -> SeriesSource | None:
        for key in ("column", "values", "history"):
            if source and getattr(source, key) is not None:
                raise ValueError(f"`{key}` is for one series; move it under `series`")
        return source

    @field_validator("spread")
    @classmethod
    def _is_below_supply(cls, spread: Any, info: ValidationInfo) -> Any:
        supply = info.data.get("supply_temperature")
        if isinstance(supply, float) and isinstance(spread, float) and spread >= supply:
            raise ValueError(f"the water would return at {supply - spread:g} °C; lower the spread")
        return spread

    @field_validator("shift_step")
    @classmethod
    def _is_whole_minutes(cls, seconds: int) -> int:
        if not seconds or seconds % 60:
            raise ValueError("shifts are whole minutes; write 1min or a multiple")
        return seconds

    def district(self, tables: NetworkTables, plant: Plant) -> District:
        return District(
            tables.pipework,
            tables.buildings,
            self.supply_temperature,
            self.spread,
            self.ground_temperature,
            tuple(value.series for value in series_values(self)),
            step=max(math.gcd(plant.step, _LONGEST_STEP), _SHORTEST_STEP),
            shift_step=self.shift_step,
            watts=1e6 if plant.power_unit == "MW" else 1e3,
            timezone=plant.timezone,
        )


NetworksSection = dict[Name, NetworkSpec]


class ShiftsSection(Spec):
    """With this section, the daemon works out and publishes each day's shifts."""

    objective: Literal["cost", "co2", "peak"] = "cost"
