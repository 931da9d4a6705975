"""Joins the controller's steering to the study that plans the year."""

from dataclasses import replace
from functools import partial

from hubdispatch.controller.steering import AnnualController, AnnualTrajectory
from hubdispatch.models.ledger import Ledger
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot


def annual_controller(plant: Plant, blind: bool) -> AnnualController:
    return AnnualController(plant, partial(_trajectory, plant, blind))


def annual_controller_for(plant: Plant, *, steering: bool, blind: bool) -> AnnualController | None:
    """For a backtest. With `blind`, it expects earlier years rather than read the future."""
    return annual_controller(plant, blind) if steering and plant.yearly_rules else None


def steered_once(plant: Plant, snapshot: Snapshot, *, steering: bool, blind: bool) -> Snapshot:
    """For a single plan, from the plant file's figures so far."""
    if (annual := annual_controller_for(plant, steering=steering, blind=blind)) is None:
        return snapshot
    annual.renew_if_due(snapshot)
    return annual.steered(replace(snapshot, warnings=(*snapshot.warnings, *annual.notes)))


def _trajectory(plant: Plant, blind: bool, now: int, ledger: Ledger) -> AnnualTrajectory:
    from hubdispatch.studies.annual.planner import trajectory_for  # the daemon loads no Pyomo

    return trajectory_for(plant, now, ledger, blind=blind)
