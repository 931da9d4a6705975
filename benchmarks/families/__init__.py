"""Generated plants, by family and seed, for measuring plans against the optimum.

The search is tuned on `TUNING_SEEDS` of the families that are not `HELD_OUT`, and on no others.
Each half of the seeds holds each tariff and each step once.
"""

from benchmarks.families.plants import FAMILIES
from benchmarks.families.site import Site
from benchmarks.measuring import Case
from benchmarks.revisions import with_revised_forecasts

TUNING_SEEDS, HELD_OUT_SEEDS = range(5), range(5, 10)
HELD_OUT = ("chillers", "electrolyser")

__all__ = ["FAMILIES", "HELD_OUT", "HELD_OUT_SEEDS", "TUNING_SEEDS", "generated_case"]


def generated_case(family: str, seed: int, cycles: int) -> Case:
    site = Site(family, list(FAMILIES).index(family), seed)
    FAMILIES[family](site)
    plant = site.plant()
    case = Case(plant.name, plant, site.start, cycles * plant.hours)
    return with_revised_forecasts(case, seed, exact=site.exact)
