"""Thin views of plans and backtests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from hubdispatch.adapters.reports.tables import columns
from hubdispatch.api.inputs import moment
from hubdispatch.controller import reasons
from hubdispatch.controller.cycle import Decision
from hubdispatch.errors import needs_extra
from hubdispatch.models import plan as plans
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.simulator import backtest, baseline
from hubdispatch.simulator.saving import saving_over_rules

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True)
class Setpoint:
    """What a component is to do for one step."""

    power: float  # a converter's first output, or another component's flow into its node
    running: bool | None  # for machines
    mode: str | None  # for machines with modes
    flows: Mapping[str, float]  # by node, where `power` leaves a choice


@dataclass(frozen=True, kw_only=True)
class Reason:
    """Why a component does what it does."""

    kind: str
    text: str
    until: datetime | None


class _Result:
    def __init__(self, plant: Plant, plan: plans.Plan) -> None:
        self._plant, self._plan = plant, plan

    @property
    def status(self) -> Literal["optimal", "feasible", "fallback"]:
        return self._plan.status

    @property
    def method(self) -> str:
        return self._plan.method

    @property
    def gap(self) -> float | None:
        return self._plan.gap

    @property
    def cost(self) -> float:
        return self._plan.cost

    @property
    def co2(self) -> float:
        return self._plan.co2

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._plan.warnings

    @property
    def times(self) -> list[datetime]:
        """The start of each step, in UTC."""
        return [moment(time) for time in self._plan.times]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._plan.to_json()

    def to_frame(self) -> pandas.DataFrame:
        """A row for each step, with the columns of `--csv`. Units are in `attrs["units"]`."""
        try:
            import pandas
        except ImportError:
            raise ImportError(needs_extra("a data frame", "pandas", "pandas")) from None
        table = list(columns(self._plant, self._plan))
        index = pandas.DatetimeIndex(self.times, name="time")
        frame = pandas.DataFrame({column.name: column.values for column in table}, index)
        frame.attrs["units"] = {column.name: column.unit for column in table}
        return frame

    def __repr__(self) -> str:
        cost = f"{self.cost:,.2f} {self._plant.currency}"
        kind = "Plan" if isinstance(self, Plan) else "Backtest"
        return f"<{kind} of {self._plan.steps} steps, {self.status}, {cost}>"


class Plan(_Result):
    """One horizon, from `plan` or `Controller.step`."""

    def __init__(self, plant: Plant, snapshot: Snapshot, decision: Decision) -> None:
        super().__init__(plant, decision.plan)
        self._snapshot, self._commands = snapshot, decision.commands

    @property
    def setpoints(self) -> dict[str, Setpoint]:
        """For the first step."""
        return {
            name: Setpoint(power=one.power, running=one.running, mode=one.mode, flows={**one.flows})
            for name, one in self._commands.items()
        }

    @cached_property
    def reasons(self) -> dict[str, Reason]:
        """For the first step."""
        found = {}
        for name, one in reasons.explain(self._plant, self._snapshot, self._plan).items():
            until = None if one.until is None else moment(one.until)
            found[name] = Reason(kind=one.kind, text=one.text, until=until)
        return found


class PlanWithSaving(Plan):
    """From `plan`. A control loop would wait for the comparison, so its plans have none."""

    def to_dict(self) -> dict[str, Any]:
        plant, plan, snapshot = self._plant, self._plan, self._snapshot.first(self._plan.steps)
        rules = baseline.rules_ahead(plant, snapshot)
        return plan.to_json() | baseline.comparison(plant, plan, rules, snapshot)


class Backtest(_Result):
    """What the simulated plant did, from `backtest`."""

    def __init__(self, plant: Plant, run: backtest.Backtest, rules: plans.Plan) -> None:
        super().__init__(plant, run.plan)
        self._run, self._rules = run, rules

    @property
    def saving(self) -> float:
        """Over a rule-based operator, with the worth of what is left in stores."""
        return saving_over_rules(self._plant, self._plan, self._rules).amount

    def to_dict(self) -> dict[str, Any]:
        return self._run.to_json() | baseline.comparison(self._plant, self._plan, self._rules)
