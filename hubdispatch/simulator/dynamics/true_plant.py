"""The components as they really are, made from a plant file and a mismatch file."""

from collections.abc import Iterable

from hubdispatch.models.components.base import Component
from hubdispatch.models.components.departures import derated, with_profile
from hubdispatch.models.fields import SeriesValue
from hubdispatch.models.plant import Plant
from hubdispatch.simulator.dynamics.mismatch import Departure, Mismatch


def profile_series(name: str) -> str:
    """The series of a load's or a source's true values. No plant file may use such a name."""
    return f"true/{name}"


def with_true_profiles(plant: Plant, names: Iterable[str]) -> Plant:
    """In it, these loads and sources read their `profile_series`."""
    changed = {
        name: with_profile(plant.components[name], SeriesValue(series=profile_series(name)))
        for name in names
    }
    return plant.model_copy(update={"components": plant.components | changed})


def true_plant(plant: Plant, mismatch: Mismatch, limited_grids: bool) -> Plant:
    """For sub-steps. Start delays and demand charges are left out, and dealt with elsewhere."""
    plant = with_true_profiles(plant, mismatch.disturbed)
    components = {
        name: _true_grid(plant, component, limited_grids)
        if component.tariff
        else _true_component(component, mismatch.of(name), mismatch.local_control)
        for name, component in plant.components.items()
    }
    true = plant.model_copy(update={"components": components})
    true.__dict__.pop("machines", None)  # cached
    return true


def _true_component(component: Component, departure: Departure, local_control: bool) -> Component:
    if component.switching and component.switching.start_delay:
        component = component.altered(start_delay=0)
    if departure.efficiency != 1 or departure.capacity != 1:
        component = derated(component, departure.efficiency, departure.capacity)
    if store := component.store:
        if extra := departure.extra_loss_per_hour:
            component = component.altered(loss_per_hour=1 - (1 - store.loss_per_hour) * (1 - extra))
        if store.passive and not local_control:  # nothing stops it at its minimum
            component = component.altered(min_level=0.0)
    return component


def _true_grid(plant: Plant, grid: Component, is_limited: bool) -> Component:
    grid = grid.altered(demand_charge=None)
    if not is_limited:  # its limits are contracts, and a surplus flows out even unpaid
        grid = grid.altered(max_import=None, max_export=None)
        if grid.tariff and grid.tariff.sell_price is None and not plant.nodes[grid.nodes[0]].dump:
            grid = grid.altered(sell_price=0.0)
    return grid
