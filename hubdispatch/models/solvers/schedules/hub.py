"""The balances, stores and units that one dynamic programme covers."""

from functools import lru_cache

from hubdispatch.models.series import Array
from hubdispatch.models.solvers.schedules.merit import Suppliers
from hubdispatch.models.solvers.schedules.structure import ABSENT, Structure, Unit


class Hub:
    """A node and those that links join to it, with the stores and the suppliers that stand there.

    `sides` are the other rows of one step that those suppliers stand in, like the balance of power.
    The stores on one of those are its `second_stores`. A side is `contested` if some suppliers
    feed it and others draw from it. `ends` are the rules on each store's last level.
    """

    def __init__(self, structure: Structure, balance: int) -> None:
        self._structure, terms = structure, structure.terms
        self.balances = balances = structure.network(balance)
        self.stores = [store for store in structure.stores if store.balance in balances]
        families = {family for row in balances for family in terms[row]}
        families -= {link for row in balances for link, _ in structure.links(row)}
        families -= {flow for store in self.stores for flow in store.flows}
        self.suppliers = Suppliers(structure, families)
        self.units, inside = self.suppliers.units, set(self.suppliers.families)

        shared = structure.local - structure.own_rows - structure.limits.keys() - balances.keys()
        sides = [row for row in sorted(shared) if terms[row].keys() & inside]
        weights = {weight for unit in self.units for weight in unit.weights}
        beside = [s for s in structure.stores if s.balance in sides]
        beside = [store for store in beside if terms[store.balance].keys() & weights]
        self.second_stores = [store for store in beside if store.balance == beside[0].balance]
        inside |= {flow for store in self.second_stores for flow in store.flows}
        self.sides = {row: Suppliers(structure, terms[row].keys() - inside) for row in sides}
        feeding = {row: {terms[row][f] > 0 for f in terms[row].keys() & families} for row in sides}
        contested = (row for row in sides if row in structure.balances and len(feeding[row]) > 1)
        self.contested = next(contested, None)
        self.ends = [
            {
                row: Suppliers(structure, terms[row].keys() - {store.level, *store.outside})
                for row in sorted(structure.rows_of[store.level] & shared)
                if (structure.rows[row, :-1] == ABSENT).all()
            }
            for store in self.stores
        ]

    def factors(self, x: Array) -> dict[int, float]:
        """Weights for summing the balances so that the links, as they run in x, cancel."""
        structure, factors = self._structure, {}
        for row, before in self.balances.items():
            if before == ABSENT:
                factors[row] = 1.0
                continue
            links = [link for link, other in structure.links(row) if other == before]
            link = max(links, key=lambda link: x[structure.columns[link]].sum())
            ratio = -structure.terms[before][link] / structure.terms[row][link]
            factors[row] = factors[before] * ratio
        return factors


hub_of = lru_cache(maxsize=16)(Hub)


@lru_cache(maxsize=4)
def hub_balances(structure: Structure) -> dict[int, list[Unit]]:
    """A balance for each hub, with its units, so that each unit is in some hub.

    Best is one with a store that units fill, and that little else could.
    """
    stored, ranked = {store.balance for store in structure.stores}, []
    for network in structure.networks:
        row = next((row for row in network if row in stored), network[0])
        terms = [term for each in network for term in structure.terms[each].items()]
        present, supplied = {f for f, _ in terms}, {f for f, factor in terms if factor > 0}
        units = [unit for unit in structure.units if present.intersection(unit.weights)]
        suppliers = sum(not supplied.isdisjoint(unit.weights) for unit in units)
        outlets = sum(len(structure.rows_of[f]) == 1 for f in present - structure.resorts)
        ranked.append((row not in stored, -suppliers, outlets, row, units))
    chosen, left = {}, set(structure.units)
    for *_, row, units in sorted(ranked):
        if left.intersection(units):
            chosen[row], left = units, left.difference(units)
    return chosen
