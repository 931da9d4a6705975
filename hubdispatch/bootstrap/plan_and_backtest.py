"""A plan or a backtest of a plant file, as the commands and the Python API make them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.bootstrap.outlooks import (
    checked_outlook,
    first_snapshot,
    known_series,
    old_history_warnings,
    snapshot_at,
)
from hubdispatch.bootstrap.true_plants import TruePlant
from hubdispatch.controller.cycle import Controller, Decision
from hubdispatch.controller.markets.bidder import Bidder
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import InputError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import DEFAULT_SECONDS, Options
from hubdispatch.runtime.lockstep_backtest import LockstepBacktest, Observer
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.simulator.backtest import Backtest, backtest
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.market import MarketReplay, with_position_series
from hubdispatch.simulator.sampling import Sampler
from hubdispatch.simulator.spans import Progress
from hubdispatch.simulator.sub_steps import SubStepPlant
from hubdispatch.studies.annual.steering import annual_controller_for, steered_once

ShowProgress = Callable[[str], AbstractContextManager[Progress | None]]


@dataclass(frozen=True)
class Run:
    loaded: PlantFile
    options: Options
    start: int
    builtin: bool = False  # forecasts from what was known, instead of the series as they are
    steering: bool = True
    true: TruePlant | None = None  # for a backtest; left out: the plant file's own model

    @cached_property
    def outlook(self) -> Outlook:
        return checked_outlook(self.loaded, self.options, self.builtin, self.start)

    def plan(self, point: StartingPoint | None = None) -> tuple[Snapshot, Decision]:
        """From the plant file's `initial`, or as a daemon would from its own `point`."""
        plant, doubts = self.loaded.plant, list[str]()
        if point:
            snapshot = snapshot_at(self.loaded, point, self.options, self.builtin)
            snapshot = replace(snapshot, is_receding=True)
        else:
            snapshot = first_snapshot(self.loaded, self.outlook, self.builtin, self.start)
            snapshot = steered_once(plant, snapshot, steering=self.steering, blind=self.builtin)
            known = known_series(self.loaded, self.outlook, self.builtin, self.start)
            doubts += old_history_warnings(plant, known, self.start)
        decision = Controller(plant, Planner(plant, self.options)).cycle(snapshot)
        plan = replace(decision.plan, warnings=(*decision.plan.warnings, *doubts))
        return snapshot, replace(decision, plan=plan)

    def backtest(
        self, end: int, show: ShowProgress = lambda _: nullcontext(), check: int = 0
    ) -> tuple[Backtest, Plan]:
        """With the same span under the rules. `check` of its plans are checked afterwards."""
        plant, start, outlook = with_position_series(self.loaded.plant), self.start, self.outlook
        market = self._market(plant, end) if plant.markets else None
        true = self.true or TruePlant(self.loaded)
        if true.needs_sub_steps and check:
            raise InputError(
                "plans cannot be checked in a backtest with `realtime`, a mismatch file or an FMU; "
                "leave out the check, or those"
            )
        annual = annual_controller_for(plant, steering=self.steering, blind=self.builtin)
        # The rules go first: they refuse a span without data before any model is built.
        with true.opened_if_needed() as simulated, show("Rule-based operator") as progress:
            rules = backtest_rules(plant, start, end, simulated=simulated, progress=progress)
        with true.opened_if_needed() as simulated, show("Optimised dispatch") as progress:
            if simulated:
                return self.in_lockstep(simulated, market=market).run(start, end, progress), rules
            sampler = Sampler(Planner(plant, self.options), rules.times, check)
            controller = Controller(plant, sampler)
            run = backtest(
                plant,
                start,
                end,
                controller,
                outlook=outlook,
                annual=annual,
                market=market,
                progress=progress,
            )
        if check:
            with show("Checking plans") as progress:
                seconds = max(self.options.time_limit or 0.0, DEFAULT_SECONDS)
                run = replace(run, sample=sampler.check(seconds, progress=progress))
        return run, rules

    def _market(self, plant: Plant, end: int) -> MarketReplay:
        section = self.loaded.sections.get("forecasts")
        bidder = Bidder(plant, self.options, section, builtin=self.builtin)
        return MarketReplay(
            plant, end, bidder.bid, self.outlook.forecaster if self.builtin else None
        )

    def in_lockstep(
        self,
        simulated: SubStepPlant,
        observer: Observer | None = None,
        market: MarketReplay | None = None,
    ) -> LockstepBacktest:
        """The daemon's decisions against a plant that runs in sub-steps."""
        settings = ControlSettings(self.options, self.builtin, self.steering, blind=self.builtin)
        loaded = replace(self.loaded, plant=market.plant_without_trades) if market else self.loaded
        dispatcher = build_dispatcher(loaded, settings, LockstepClock())
        return LockstepBacktest(dispatcher, simulated, observer, market)
