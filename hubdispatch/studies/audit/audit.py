"""An audit: the metered run, the controller's, that with hindsight and the rule-based one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plan import Schedule
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.baseline import without_positions
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.saving import Saving
from hubdispatch.simulator.spans import Progress
from hubdispatch.studies.annual.steering import annual_controller_for, steered_once
from hubdispatch.studies.audit.accounts import Account
from hubdispatch.studies.audit.case import Case, Stretch
from hubdispatch.studies.audit.findings import Findings
from hubdispatch.studies.audit.knowledge import AuditOutlook, Forecasts
from hubdispatch.studies.audit.runs import Tick, account_of, under_rules, with_hindsight

ShowProgress = Callable[[str], AbstractContextManager[Progress | None]]


@dataclass(frozen=True)
class AuditSettings:
    options: Options = field(default_factory=Options)
    forecasts: Forecasts = "perfect"
    section: Mapping[str, ForecastSettings] = field(default_factory=dict)  # the plant file's
    recorded: Mapping[int, Snapshot] = field(default_factory=dict)  # by the start of their step
    steering: bool = True


@dataclass(frozen=True, eq=False)
class Audit:
    case: Case
    findings: Findings
    forecasts: Forecasts
    measured: Account
    modelled: Account  # the metered decisions on the model's curves
    optimised: Account
    hindsight: Account
    rules: Account | None
    warnings: tuple[str, ...]

    @property
    def model_error(self) -> float:
        """What the meters cost beyond the same decisions in the model. It is in no saving."""
        return self.measured.plan.cost - self.modelled.plan.cost

    @property
    def saving(self) -> Saving:
        """What the controller would have saved."""
        return self.optimised.saving_over(self.modelled)

    @property
    def saving_with_hindsight(self) -> Saving:
        return self.hindsight.saving_over(self.modelled)

    @property
    def saving_over_rules(self) -> Saving | None:
        """What the plant did save."""
        return self.modelled.saving_over(self.rules) if self.rules else None


def audit(
    case: Case, settings: AuditSettings, show: ShowProgress = lambda _: nullcontext()
) -> Audit:
    plant, findings = case.plant, Findings(case)
    warnings = list(findings.warnings())

    def metered(stretch: Stretch, modelled: bool) -> Schedule:
        return case.operation.schedule(plant, stretch.truth, stretch.first, modelled=modelled)

    @contextmanager
    def counting(label: str) -> Iterator[Tick]:
        done, total = 0, int(case.is_audited.sum())

        def tick(steps: int) -> None:
            nonlocal done
            done += steps
            if progress:
                progress(done, total)

        with show(label) as progress:
            yield tick

    measured, modelled = (account_of(case, partial(metered, modelled=m)) for m in (False, True))
    with counting("Optimised dispatch") as tick:
        optimised = _optimised(case, settings, tick, warnings)
    with counting("Hindsight") as tick:
        hindsight = _hindsight(case, settings, optimised, tick, warnings)
    with counting("Rule-based operator") as tick:
        rules = _under_rules(case, tick, warnings)
    accounts = measured, modelled, optimised, hindsight, rules
    return Audit(case, findings, settings.forecasts, *accounts, tuple(dict.fromkeys(warnings)))


def _optimised(case: Case, settings: AuditSettings, tick: Tick, warnings: list[str]) -> Account:
    plant, forecasts = case.plant, settings.forecasts
    outlook = AuditOutlook(case, settings.options, settings.section, forecasts, settings.recorded)
    times = case.at.times[case.is_audited].tolist()
    if forecasts == "recorded" and (lacking := len(set(times) - outlook.recorded.keys())):
        warnings.append(
            f"{lacking:,} of {len(times):,} steps have no recorded forecasts that fit the plant "
            "file; built-in ones stand in. The daemon's --keep says how long they are kept"
        )
    # A recorded cycle has the prices that steered it.
    steering = settings.steering and forecasts != "recorded"
    annual = annual_controller_for(plant, steering=steering, blind=forecasts != "perfect")
    controller = Controller(plant, Planner(plant, settings.options))

    def run(stretch: Stretch) -> Schedule:
        truth = stretch.truth

        def outages(now: int, simulated: SimulatedPlant) -> None:
            t = (now - truth.start) // truth.step
            simulated.states = stretch.with_outages(simulated.states, t)

        plan = backtest(
            plant,
            truth.start,
            truth.end,
            controller,
            states=truth.states,
            outlook=outlook,
            annual=annual,
            events=outages,
            progress=lambda *_: tick(1),
        ).plan
        if stretch.truth.steps == max(each.truth.steps for each in case.stretches):
            warnings.extend(f"optimised: {text}" for text in plan.warnings)
        return plan.schedule

    return account_of(case, run)


def _hindsight(
    case: Case, settings: AuditSettings, optimised: Account, tick: Tick, warnings: list[str]
) -> Account:
    """The controller's run is open to hindsight too, so it stands wherever none is cheaper."""
    steer = partial(steered_once, case.plant, steering=settings.steering, blind=False)
    solve = partial(
        with_hindsight, case, optimised=optimised, options=settings.options, steer=steer, tick=tick
    )
    try:
        found = account_of(case, solve)
    except NoPlanError as error:
        warnings.append(f"hindsight is the optimised run, since its own solve failed: {error}")
        return optimised
    is_better = found.total < optimised.total and found.plan.cost <= optimised.plan.cost
    return found if is_better else optimised


def _under_rules(case: Case, tick: Tick, warnings: list[str]) -> Account | None:
    """The rules cannot follow a position, so they trade freely at a market's price."""
    free = [
        replace(s, truth=without_positions(case.plant, s.truth), rates=s.rates.without_penalties)
        for s in case.stretches
    ]
    try:
        return account_of(case, partial(under_rules, case.plant, tick=tick), free)
    except NoPlanError as error:
        warnings.append(f"the rule-based operator cannot run this plant: {error}")
        return None
