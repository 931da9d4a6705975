"""Which parts of a plant an external model plays, and what follows from that."""

from collections.abc import Iterator
from dataclasses import dataclass

from hubdispatch.models.components.departures import profile_of
from hubdispatch.models.estimates import Network, find_networks
from hubdispatch.models.fields import SeriesValue
from hubdispatch.models.plant import Plant
from hubdispatch.simulator.dynamics.mismatch import Mismatch

_KEYS_FROM_OUTSIDE = {"bias", "noise", "jumps", "clouds", "meter"}  # of a `Departure`


@dataclass(frozen=True)
class Coverage:
    played: frozenset[str]  # components
    commanded: frozenset[str]  # those of them whose setpoints it gets
    series: frozenset[str]  # whose true values it gets
    unserved: frozenset[str]  # nodes whose lack it reports

    def own_nodes(self, plant: Plant) -> set[str]:
        """The nodes that balance inside the model: nothing outside it could close their gaps."""
        own: set[str] = set()
        for network in dict.fromkeys(find_networks(plant).values()):
            if self._balancer(plant, network) or (
                self._tells_lack(plant, network) and not any(self._adjustable(plant, network))
            ):
                own.update(network.nodes)
        return own

    def left_out(self, plant: Plant) -> Iterator[tuple[str, str]]:
        """Components whose power would never reach the grid or store that takes it up, and that."""
        for network in dict.fromkeys(find_networks(plant).values()):
            if balancer := self._balancer(plant, network):
                yield from ((name, balancer) for name in self._adjustable(plant, network))

    def unfed(self, plant: Plant) -> Iterator[str]:
        """Loads and sources that the accounts count on, though the model never hears of them."""
        own, networks = self.own_nodes(plant), find_networks(plant)
        for name, component in plant.components.items():
            node = component.nodes[0]
            if node not in own or profile_of(component) is None or self.carrier(plant, name):
                continue
            is_on_grid = any(other in plant.tariffs for other, _ in networks[node].connections)
            is_compared = component.has_demand and not (is_on_grid or node in self.unserved)
            if name not in self.played or is_compared:
                yield name

    def _balancer(self, plant: Plant, network: Network) -> str | None:
        """The model's grid or store that takes up the balance, unless a grid outside does."""
        names = [name for name, _ in network.connections]
        grids = [name for name in names if name in plant.tariffs]
        if not self.played.issuperset(grids):
            return None
        if grids:
            return grids[0]
        stores = [name for name in names if name in plant.stores]
        free = [name for name in stores if name in self.played and name not in self.commanded]
        if free or not self.played.issuperset(stores):
            return next(iter(free), None)
        return stores[0] if stores and not any(self._adjustable(plant, network)) else None

    def _tells_lack(self, plant: Plant, network: Network) -> bool:
        loads = (name for name, _ in network.connections if plant.components[name].has_demand)
        return not (self.unserved.isdisjoint(network.nodes) and self.played.isdisjoint(loads))

    def _adjustable(self, plant: Plant, network: Network) -> Iterator[str]:
        """The grids, stores and machines outside the model."""
        for name in dict.fromkeys(name for name, _ in network.connections):
            part = plant.components[name]
            if name not in self.played and (part.tariff or part.store or part.switching):
                yield name

    def carrier(self, plant: Plant, name: str) -> SeriesValue | None:
        """The series through which the model gets a load's demand or a source's supply."""
        profile = profile_of(plant.components[name])
        is_carried = isinstance(profile, SeriesValue) and profile.series in self.series
        return profile if isinstance(profile, SeriesValue) and is_carried else None

    def misfits(self, plant: Plant, mismatch: Mismatch) -> Iterator[tuple[str, str]]:
        """The components whose departures cannot reach the model, and why."""
        own = self.own_nodes(plant)
        carriers = [c.series for name in plant.components if (c := self.carrier(plant, name))]
        for name, departure in mismatch.components.items():
            inner = sorted(departure.model_fields_set - _KEYS_FROM_OUTSIDE)
            if name in self.played and inner:
                yield name, f"the FMU plays it, so `{inner[0]}` is the model's affair; remove that"
            if not departure.moves_profile:
                continue
            if (carrier := self.carrier(plant, name)) is None:
                if name in self.played or plant.components[name].nodes[0] in own:
                    yield name, "its true power does not reach the FMU; map its series there"
            elif carrier.table or not carrier.scale or carriers.count(carrier.series) > 1:
                text = f"its true power cannot be written as {carrier.series}"
                yield name, f"{text}; give it a series of its own, without a `table`"
