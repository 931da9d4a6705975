"""Joins the controller's steering to the study that plans the year."""

from dataclasses import replace
from functools import partial

from hubdispatch.controller.steering import Course, Helm
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.yearly.ledger import Ledger


def new_helm(plant: Plant, blind: bool) -> Helm:
    return Helm(plant, partial(_course, plant, blind))


def helm_for(plant: Plant, *, steering: bool, blind: bool) -> Helm | None:
    """For a backtest. With `blind`, it expects earlier years rather than read the future."""
    return new_helm(plant, blind) if steering and plant.yearly_rules else None


def steered_once(plant: Plant, snapshot: Snapshot, *, steering: bool, blind: bool) -> Snapshot:
    """For a single plan, from the plant file's figures so far."""
    if (helm := helm_for(plant, steering=steering, blind=blind)) is None:
        return snapshot
    helm.renew_if_due(snapshot)
    return helm.steered(replace(snapshot, warnings=(*snapshot.warnings, *helm.notes)))


def _course(plant: Plant, blind: bool, now: int, ledger: Ledger) -> Course:
    from hubdispatch.studies.annual.navigator import course_for  # the daemon loads no Pyomo

    return course_for(plant, now, ledger, blind=blind)
