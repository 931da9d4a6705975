"""A plant: its nodes, its components and the series they read."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self, Union

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hubdispatch.models.backoff_rule import BACKOFF, Backoff
from hubdispatch.models.billing import interval_fault
from hubdispatch.models.capabilities import Tariff, Transfer
from hubdispatch.models.carbon import Carbon, CarbonInitial
from hubdispatch.models.carbon_cap import CARBON, CarbonCap
from hubdispatch.models.chp_bonus import ChpBonus
from hubdispatch.models.components.presets.renewables import Pv, pv_by_irradiance
from hubdispatch.models.contracts import Contract
from hubdispatch.models.equipment import Equipment, Realtime
from hubdispatch.models.fields import Fault, Name, kind_named, refuse
from hubdispatch.models.market import Market
from hubdispatch.models.plant_rules import Exclusion, PlantRule, Requirement
from hubdispatch.models.reserve.rule import Reserve, reserves_of
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import State
from hubdispatch.models.times import DAY, format_duration
from hubdispatch.models.values import series_values
from hubdispatch.models.yearly.cogeneration import OverallEfficiency, PrimaryEnergySaving
from hubdispatch.models.yearly.kinds import FullLoadHours, RunningHours, SeasonalStore, YearlyCarbon
from hubdispatch.models.yearly.rule import YearlyRule

MOST_STEPS = 40_000  # a year of quarter-hours fits
_LONGEST_LOOKAHEAD = 366 * DAY
_SURROUNDINGS = 20.0  # °C; heat and cold are worth more, the further they lie from it
_NAMED_SECTIONS = ("series", "nodes", "components")

RULE_TYPES: dict[str, type[PlantRule]] = {
    "exclusive": Exclusion,
    "requires": Requirement,
    "reserve": Reserve,
    "chp_bonus": ChpBonus,
    "running_hours": RunningHours,
    "full_load_hours": FullLoadHours,
    "overall_efficiency": OverallEfficiency,
    "primary_energy_saving": PrimaryEnergySaving,
    "seasonal_store": SeasonalStore,
}


def _parse_rule(raw: Any, info: ValidationInfo) -> PlantRule:
    if isinstance(raw, PlantRule):
        return raw
    return kind_named(raw, "rule", RULE_TYPES).model_validate(raw, context=info.context)


AnyRule = Annotated[
    SerializeAsAny[PlantRule],
    PlainValidator(_parse_rule, json_schema_input_type=Union[*RULE_TYPES.values()]),
]


class Plant(Equipment):
    rules: dict[Name, AnyRule] = Field(default_factory=dict)
    carbon: Carbon | None = None

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "Plant":
        """Check all fields, and all names that they refer to, in one go."""
        return cls.model_validate(fields, context=declared_names(fields))

    @field_validator("version", mode="before")
    @classmethod
    def _version_may_be_quoted(cls, version: Any) -> Any:
        return 1 if version == "1" else version

    @field_validator("step")
    @classmethod
    def _step_is_in_range(cls, step: int) -> int:
        if not 1 <= step <= DAY:
            raise ValueError("the step is out of range; choose one from 1s to 1d")
        return step

    @field_validator("horizon")
    @classmethod
    def _horizon_is_whole_steps(cls, horizon: int, info: ValidationInfo) -> int:
        step = info.data.get("step")
        if step and (horizon < step or horizon % step):
            nearest = format_duration(max(round(horizon / step), 1) * step)
            raise ValueError(f"the horizon is no whole number of steps; write {nearest}")
        if step and horizon // step > MOST_STEPS:
            raise ValueError(
                f"the horizon has {horizon // step} steps, and the limit is {MOST_STEPS}; "
                "shorten it, or lengthen the step"
            )
        return horizon

    @field_validator("lookahead")
    @classmethod
    def _lookahead_passes_the_horizon(cls, span: int | None, info: ValidationInfo) -> int | None:
        horizon = info.data.get("horizon")
        if span is not None and horizon and not horizon < span <= _LONGEST_LOOKAHEAD:
            raise ValueError(
                f"it counts from now, so write more than the horizon, {format_duration(horizon)}, "
                f"and at most {format_duration(_LONGEST_LOOKAHEAD)}"
            )
        return span

    @field_validator("realtime")
    @classmethod
    def _interval_divides_the_step(
        cls, realtime: Realtime | None, info: ValidationInfo
    ) -> Realtime | None:
        step = info.data.get("step")
        if realtime and step and (not realtime.interval or step % realtime.interval):
            fitting = (s for s in range(1, step + 1) if step % s == 0)
            nearest = format_duration(min(fitting, key=lambda s: abs(s - realtime.interval)))
            text = f"does not divide the step of {format_duration(step)}; write {nearest}"
            refuse([(("interval",), text)])
        return realtime

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not all(node in self.nodes for c in self.components.values() for node in c.nodes):
            return self  # only when checked without its names, beside a check that reports them
        refuse(self._contradictions())
        components = self.components
        for name in {name for rule in self.rules.values() for name in rule.switched(self)}:
            if name in self.machines:
                components[name] = components[name].told(is_committed=True, _needs_switch=True)
        carbon = self.carbon
        for name in self._carbon_grids() if carbon else ():
            components[name] = components[name].told(carbon=carbon)
            carbon = carbon and carbon.model_copy(update={"initial": CarbonInitial()})  # count once
        return self

    def _carbon_grids(self) -> list[str]:
        chosen = self.carbon and self.carbon.grids
        emitting = [name for name, tariff in self.tariffs.items() if tariff.emits]
        return [name for name in emitting if not chosen or name in chosen]

    def _contradictions(self) -> Iterator[Fault]:
        for name, component in self.components.items():
            for keys, text in (
                *component.contradictions(self.timezone),
                *self._upgrading(component.transfer),
                *self._unbillable(component.tariff),
            ):
                yield ("components", name, *keys), text
        for name, rule in self.rules.items():
            if all(member in self.components for member in rule.members(self)):
                yield from ((("rules", name, *keys), text) for keys, text in rule.faults(self))
        if self.carbon is None:
            return
        if self.carbon.per == "year" and CARBON in self.rules:
            yield ("rules", CARBON), "the yearly cap on CO2 has this name; rename the rule"
        emitting = self._carbon_grids()
        for i, name in enumerate(self.carbon.grids or ()):
            if name in self.components and name not in emitting:
                yield ("carbon", "grids", i), f"{name} is no grid with `co2`; give it one"
        if not (emitting or self.carbon.grids):
            yield ("carbon",), "nothing emits; give the grids their `co2`, in kg per energy"
        if price := self.carbon.price_per_tonne(self.currency):
            yield ("carbon", "price"), f"is per kg; write {price / 1000:g} for {price:g} a tonne"

    def _unbillable(self, tariff: Tariff | None) -> Iterator[Fault]:
        interval = tariff.billing_interval if tariff else None
        if interval is not None and (text := interval_fault(interval, self.step)):
            yield ("billing_interval",), text

    def _upgrading(self, link: Transfer | None) -> Iterator[Fault]:
        """A link downgrades heat or cold; only a machine upgrades it."""
        if link is None:
            return
        sent, received = (self.nodes[node].temperature for node in (link.origin, link.to))
        if sent is None or received is None or sent == received:
            return
        if abs(received - _SURROUNDINGS) > abs(sent - _SURROUNDINGS):
            text = f"a link cannot turn {sent:g} °C into {received:g} °C; swap `from` and `to`, "
            yield ("to",), text + "or use a heat pump"
        elif link.reversible:
            yield ("reversible",), f"{received:g} °C cannot flow back to {sent:g} °C; remove it"

    @cached_property
    def all_rules(self) -> list[tuple[str, PlantRule]]:
        """The rules that span components, the CO2 cap among them, each with its name."""
        rules = self.rules | self.yearly_rules
        if self.realtime:
            rules[BACKOFF] = Backoff(type="backoff")
        if self.carbon is None or self.carbon.cap is None:
            return list(rules.items())
        return [*rules.items(), (CARBON, CarbonCap(type="cap", carbon=self.carbon))]

    @property
    def reserves(self) -> dict[str, Reserve]:
        return reserves_of(self)

    @property
    def activation_series(self) -> dict[str, int]:
        """Each with the seconds of its past that matter."""
        rules = [rule for rule in self.reserves.values() if rule.activation]
        longest = max((rule.duration for rule in rules), default=0)
        return {rule.activation: longest + self.step for rule in rules if rule.activation}

    @cached_property
    def yearly_rules(self) -> dict[str, YearlyRule]:
        rules = {name: rule for name, rule in self.rules.items() if isinstance(rule, YearlyRule)}
        if self.carbon and self.carbon.per == "year":
            rules[CARBON] = YearlyCarbon(type=CARBON, carbon=self.carbon)
        return {name: rule.told(name=name) for name, rule in rules.items()}

    @cached_property
    def series_in_use(self) -> tuple[str, ...]:
        used = {value.series for value in series_values([self.components, self.rules, self.carbon])}
        return tuple(name for name in self.series if name in used)

    @cached_property
    def _pv_by_irradiance(self) -> dict[str, Pv]:
        return pv_by_irradiance(self.components)

    def sampled(self, name: str, series: Series, start: int, step: int, count: int) -> Array:
        """As `Series.sample`, but coarser irradiance follows the sun instead of being held."""
        if pv := self._pv_by_irradiance.get(name):
            grid = start + step * np.arange(count + 1)
            series = pv.spread(series.between(start, start + step * count), grid)
        return series.sample(start, step, count)

    @property
    def contract_series(self) -> tuple[str, ...]:
        """Those of `Snapshot.contracts`."""
        owners: list[Market | PlantRule] = [*self.markets.values(), *self.rules.values()]
        return tuple(dict.fromkeys(name for each in owners for name in each.contract_series))

    @property
    def contracts(self) -> dict[str, Contract]:
        """The kinds of `contract_series`. One that is also in use, as a price may be, has none."""
        kinds: dict[str, Contract] = {}
        for rule in self.rules.values():
            kinds |= rule.contracts(self)
        for grid, market in self.markets.items():
            kinds |= market.contracts(grid, self.components[grid].power_range)
        return {name: kind for name, kind in kinds.items() if name not in self.series_in_use}

    def with_markets(self, markets: Mapping[str, Market]) -> "Plant":
        """A copy in which these grids have other markets. Their contracts may be new series."""
        grids = {name: self.components[name].altered(market=new) for name, new in markets.items()}
        added = {name: Series() for new in markets.values() for name in new.contract_series}
        return self.model_copy(
            update={"components": self.components | grids, "series": added | self.series}
        )

    def initial_states(self) -> dict[str, State]:
        return {name: component.initial_state() for name, component in self.components.items()}


def declared_names(fields: Mapping[str, Any]) -> dict[str, set[str]]:
    """The names in each section. A section that is broken is left out, and so checks nothing."""
    sections = {key: fields.get(key, {} if key == "series" else None) for key in _NAMED_SECTIONS}
    return {key: set(names) for key, names in sections.items() if isinstance(names, Mapping)}
