"""The search of Capone, Guelpa and Verda (2021): a genetic algorithm around the dispatch."""

from importlib.util import find_spec

import numpy as np

from hubdispatch.errors import InputError, needs_extra
from hubdispatch.models.series import Array
from hubdispatch.simulator.spans import Progress
from hubdispatch.studies.shift.case import Scorer, Trial

POPULATION, GENERATIONS, PATIENCE = 60, 100, 20


def require_pymoo() -> None:
    if find_spec("pymoo") is None:
        raise InputError(needs_extra("--method ga", "pymoo", "shift"))


def genetic(scorer: Scorer, start: Trial, seed: int = 0, progress: Progress | None = None) -> Trial:
    """A gene is the number of a building's shift. `start` is in the first generation.

    It ends early after `PATIENCE` generations without a gain. No genome is scored twice, and each
    dispatch starts from the best so far.
    """
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair

    allowed = [one.shifts for one in scorer.case.shiftable]
    sizes = np.array([len(shifts) for shifts in allowed])
    best, scores = start, dict[tuple[int, ...], float]()

    def score(genes: Array) -> float:
        nonlocal best
        key = tuple(genes.astype(int).clip(0, sizes - 1).tolist())
        if key not in scores:
            shifts = np.array([each[gene] for each, gene in zip(allowed, key, strict=True)])
            trial = scorer.quick_trial(shifts, best.solution)
            scores[key] = trial.score if trial else np.inf
            if trial and trial.score < best.score - scorer.resolution:
                best = trial
        return scores[key]

    first = np.random.default_rng(seed).integers(sizes, size=(POPULATION, len(sizes)))
    first[0] = [each.searchsorted(shift) for each, shift in zip(allowed, start.shifts, strict=True)]
    # The half steps beyond the ends give those as much room as the other genes.
    problem = Problem(n_var=len(sizes), n_obj=1, xl=-0.49, xu=sizes - 0.51)
    algorithm = GA(
        pop_size=POPULATION,
        sampling=first,
        crossover=UniformCrossover(),
        mutation=PM(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair()),
        eliminate_duplicates=True,
    )
    algorithm.setup(problem, termination=("n_gen", GENERATIONS), seed=seed)
    gained = 0
    for generation in range(GENERATIONS):
        if generation - gained > PATIENCE or (offspring := algorithm.ask()) is None:
            break
        before = best
        offspring.set("F", np.array([[score(genes)] for genes in offspring.get("X")]))
        algorithm.tell(offspring)
        gained = gained if best is before else generation
        if progress:
            progress(generation + 1, GENERATIONS)
    return best
