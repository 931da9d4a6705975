"""The plant's view of units that exclude or require each other."""

from collections.abc import Callable, Iterator, Mapping

from hubdispatch.controller.rule_based.step_balance import StepBalance
from hubdispatch.models.plan import Action
from hubdispatch.models.plant_rules import Exclusion, Requirement

Interlock = Exclusion | Requirement


def _unmet(step: StepBalance, moves: Mapping[str, Action]) -> Iterator[Interlock]:
    def running(name: str) -> bool:
        return bool(moves.get(name, step.actions[name]).running)

    return (rule for rule in step.layout.interlocks if not rule.is_met(running))


def _units_to_stop(step: StepBalance, rule: Interlock) -> list[str]:
    """The units whose stop helps. Held commands outrank the rule."""
    units = rule.units if isinstance(rule, Exclusion) else (rule.unit,)
    return [name for name in units if step.actions[name].running and name not in step.held]


def broken_interlocks(step: StepBalance) -> list[Interlock]:
    if not step.layout.interlocks:
        return []
    return [rule for rule in _unmet(step, {}) if _units_to_stop(step, rule)]


def implied(
    step: StepBalance, name: str, action: Action, unmovable: Callable[[str], bool]
) -> dict[str, Action] | None:
    """The starts and stops that must go with a unit's own. None if there are none that would do."""
    if not step.layout.interlocks or action.running == step.actions[name].running:
        return {}
    moves = {name: action}

    def concerned(rule: Interlock) -> bool:
        return not moves.keys().isdisjoint(rule.members(step.plant))

    while rule := next(filter(concerned, _unmet(step, moves)), None):
        if isinstance(rule, Exclusion):
            options = [(other, False) for other in rule.units]
        else:
            options = [*((other, True) for other in rule.any_of), (rule.unit, False)]
        for other, running in options:
            if other in moves or unmovable(other) or step.actions[other].running == running:
                continue
            if (move := step.response(other, 0.0, running)).running == running:
                moves[other] = move
                break
        else:
            return None
    del moves[name]
    return moves


def corrections(
    step: StepBalance, unmovable: Callable[[str], bool]
) -> Iterator[tuple[str, Action]]:
    """The starts and stops that restore broken interlocks.

    The caller sets each action before it takes the next. A unit that is required starts if it
    can. Otherwise a unit stops: one that may before one that may not, then one just starting.
    """
    started: set[str] = set()
    while broken := broken_interlocks(step):
        rule = broken[0]
        for name in rule.any_of if isinstance(rule, Requirement) else ():
            action = step.response(name, 0.0, True)
            allowed = action.running and name not in started and not unmovable(name)
            if allowed and implied(step, name, action, unmovable) == {}:
                started.add(name)
                yield name, action
                break
        else:
            units = reversed(_units_to_stop(step, rule))
            name = min(units, key=lambda n: (step.must_run(n), bool(step.states[n].running)))
            yield name, step.stopped(name)
