"""The plants of the benchmarks, and the closed loop that they run in."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks import generated
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.checking import Solved
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import Outlook, take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR, parse_time
from hubdispatch.simulator.backtest import Events, Forecast, backtest

REFERENCE_CASES = Path(__file__).parents[2] / "shared" / "cases"
BASELINE = Options("standard", gap=0.02, time_limit=15.0)
_TANK_WORTH = 0.06  # per kWh
_MOST_KEPT = 1000  # cycles


@dataclass(frozen=True)
class Case:
    name: str
    plant: Plant  # its series are what really happens
    start: int
    hours: float = 48
    forecast: Forecast | None = None
    events: Events | None = None
    builtin: bool = False  # forecasts from what was known

    def lasting(self, hours: float) -> "Case":
        return replace(self, hours=hours)


@dataclass(frozen=True)
class Loop:
    """A case run in closed loop."""

    outcome: Plan
    cost: float  # less the worth of the rise in the tanks
    unserved: float
    seconds: list[float]  # of each cycle
    methods: list[str]
    solved: list[Solved]
    planned_costs: list[float]

    @property
    def snapshots(self) -> list[Snapshot]:
        return [each.snapshot for each in self.solved]

    @property
    def median(self) -> float:
        return statistics.median(self.seconds[1:])


def reference_case(path: str, start: str = "2026-01-12T00:00:00Z") -> Case | None:
    """A case from the folder beside the checkout; None without that folder."""
    file = REFERENCE_CASES / f"{path}.yaml"
    if not file.exists():
        return None
    return Case(file.stem, load_plant_file(file).plant, parse_time(start))


def reference_branches(sizes: Sequence[int | str] = range(1, 6)) -> list[Case]:
    return [case for size in sizes if (case := reference_case(f"branch/branch-{size}"))]


def generated_branches() -> list[Case]:
    plants = map(generated.generated_branch, (1, 3, 5))
    return [Case(plant.name, plant, generated.START) for plant in plants]


class _Recorder:
    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self.solved: list[Solved] = []
        self.costs: list[float] = []

    def prepare(self) -> None:
        self._planner.prepare()

    def plan(self, snapshot: Snapshot) -> Plan:
        before = self._planner.carried
        plan = self._planner.plan(snapshot)
        if len(self.solved) < _MOST_KEPT:
            self.solved.append(Solved(snapshot, before, self._planner.carried))
        self.costs.append(plan.cost)
        return plan


def run_loop(case: Case, options: Options) -> Loop:
    plant, end = case.plant, case.start + round(case.hours * HOUR)
    recorder = _Recorder(Planner(plant, options))
    controller = Controller(plant, recorder)
    sees = {"forecast": case.forecast, "outlook": Outlook(plant, options, builtin=case.builtin)}
    result = backtest(plant, case.start, end, controller, events=case.events, **sees)
    schedule, initial = result.plan.schedule, plant.initial_states()
    rise = sum(
        trace.level[-1] - initial[name].level
        for name, trace in schedule.components.items()
        if name.startswith("tank_")
    )
    return Loop(
        outcome=result.plan,
        cost=result.plan.cost - _TANK_WORTH * float(rise),
        unserved=plant.hours * float(sum(node.unserved.sum() for node in schedule.nodes.values())),
        seconds=[cycle.seconds for cycle in result.cycles],
        methods=[cycle.method for cycle in result.cycles],
        solved=recorder.solved,
        planned_costs=recorder.costs,
    )


def cold_cycles(plant: Plant, snapshots: Sequence[Snapshot], options: Options) -> list[Plan]:
    """Each snapshot planned with nothing carried over, on a model that is already compiled."""
    planner, plans = Planner(plant, options), []
    for snapshot in snapshots:
        planner.carried = None
        plans.append(Controller(plant, planner).cycle(snapshot).plan)
    return plans


def hindsight(case: Case, loop: Loop, seconds: float) -> Plan:
    """One solve of the whole span. It has to end with the loop's level in each store."""
    plant = case.plant
    stores = {
        name: plant.components[name].model_copy(update={"end_level": (float(trace.level[-1]),) * 2})
        for name, trace in loop.outcome.schedule.components.items()
        if trace.level is not None
    }
    fields = {key: getattr(plant, key) for key in plant.model_fields_set}
    fields |= {"step": f"{plant.step}s", "horizon": f"{round(case.hours)}h", "lookahead": None}
    span = Plant.from_fields(fields | {"components": plant.components | stores})
    snapshot = take_snapshot(span, case.start, span.initial_states())
    return cold_cycles(span, [snapshot], Options(gap=0.001, time_limit=seconds))[0]


def excess(cost: float, reference: float) -> float:
    """In per cent."""
    return 100 * (cost - reference) / abs(reference)


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    if not rows:
        print(f"{title}: skipped, since its cases are not at {REFERENCE_CASES}")
        return
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    table = Table("", *columns, title=title, box=None)
    for name, row in rows.items():
        table.add_row(name, *(_figure(row[c]) if c in row else "" for c in columns))
    Console(width=160).print(table)


def _figure(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
