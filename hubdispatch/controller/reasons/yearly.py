"""What a yearly rule's price makes a machine or a seasonal store do."""

from hubdispatch.controller.reasons.case import Case, Reason, at_least
from hubdispatch.models.snapshot import RulePrice
from hubdispatch.models.yearly.cogeneration import Cogeneration
from hubdispatch.models.yearly.rule import YearlyRule


def yearly_reason(case: Case) -> Reason | None:
    """For what the nodes' prices leave open. Of several rules, the one that weighs most."""
    plant, steering = case.plant, case.snapshot.steering
    if not (case.component.switching or case.component.store) or case.snapshot.scenarios:
        return None
    steered = [
        (rule, steering[name])
        for name, rule in plant.yearly_rules.items()
        if name in steering and case.name in rule.subjects(plant)
    ]
    steered.sort(key=lambda pair: -pair[1].price * pair[0].swing(plant))
    find = _of_store if case.component.store else _of_machine
    for rule, rule_price in steered:
        if text := find(case, rule, rule_price):
            return case.because("rule", f"the yearly rule {rule.name} {text}")
    return None


def _of_store(case: Case, rule: YearlyRule, rule_price: RulePrice) -> str | None:
    if case.activity[0] <= 0 and at_least(rule_price.price, float(case.prices(case.node)[0])):
        return f"values what it keeps at {case.rate(rule_price.price)}"
    return None


def _of_machine(case: Case, rule: YearlyRule, rule_price: RulePrice) -> str | None:
    plant, meters = case.plant, rule.meters(case.plant, case.snapshot, case.plan.schedule)
    planned = rule.used(plant, {key: float(meter.sum()) for key, meter in meters.items()})
    is_tight = planned + plant.hours * rule.swing(plant) > rule_price.most
    if case.activity[0]:
        now = rule.used(plant, {key: float(meter[0]) for key, meter in meters.items()})
        gains = now < 0 and (rule_price.price > 0 or is_tight)
        return "gains by its running" if gains else None
    if rule.is_cap and is_tight:
        return "has no hours to spare"
    if rule.is_cap and rule_price.price > 0:
        return f"prices an hour of it at {case.money(rule_price.price)}"
    if isinstance(rule, Cogeneration) and (rule_price.price > 0 or is_tight):
        return "would lose by its running now"
    return None
