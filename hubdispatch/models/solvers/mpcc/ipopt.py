"""The thin layer over CasADi and IPOPT: linear rows under a quadratic, non-convex objective."""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Arrays
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.options import Deadline

_MOST_BUILT = 8  # held components change the pattern
_BARRIER = 1e-3  # to start with: lower, and the iterates cling to the bounds of the old plan
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # else an ipopt.opt in the working directory has a say
    "max_iter": 150,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "mu_strategy": "monotone",  # the adaptive one raises the barrier, and so forgets the start
    "mu_init": _BARRIER,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-6,
    # The linear systems come scaled, and an LP has the last word on accuracy.
    "mumps_pivot_order": 2,  # approximate minimum fill
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Array
    duals: Array  # of the rows, signed as in HiGHS: the reduced cost is cost − duals · matrix


class Ipopt:
    """Minimises cost · x + x · quadratic · x, with one CasADi function a sparsity pattern."""

    def __init__(self) -> None:
        self._timeout = _Timeout()
        self._built: dict[tuple[bytes | float, ...], Any] = {}

    def solve(
        self,
        arrays: Arrays,
        quadratic: sparse.csc_array,
        start: Iterate,
        tolerance: float,
        deadline: Deadline,
    ) -> tuple[Iterate, bool]:
        """The last iterate, and whether it is a local optimum."""
        x = start.x
        reduced = arrays.cost + quadratic @ x + x @ quadratic - start.duals @ arrays.matrix
        x, bound_duals = _centred(x, reduced, arrays.lower, arrays.upper)
        # IPOPT drops fixed columns. An equation without any other would make its system singular.
        is_live = abs(arrays.matrix) @ (arrays.lower < arrays.upper) > 0
        solver = self._solver(arrays.matrix, quadratic, tolerance)
        self._timeout.deadline = deadline
        found = solver(
            p=np.concatenate([arrays.cost, arrays.matrix.data, quadratic.data]),
            x0=x,
            lam_x0=bound_duals,
            lam_g0=-start.duals * is_live,
            lbx=arrays.lower,
            ubx=arrays.upper,
            lbg=np.where(is_live, arrays.row_lower, -np.inf),
            ubg=np.where(is_live, arrays.row_upper, np.inf),
        )
        last = Iterate(found["x"].full().ravel(), -found["lam_g"].full().ravel())
        return last, solver.stats()["success"]

    def _solver(
        self, matrix: sparse.csc_array, quadratic: sparse.csc_array, tolerance: float
    ) -> Any:
        patterns = (matrix.indptr, matrix.indices, quadratic.indptr, quadratic.indices)
        key = (tolerance, matrix.shape[0], *(pattern.tobytes() for pattern in patterns))
        if key not in self._built:
            if len(self._built) == _MOST_BUILT:
                self._built.clear()
            self._built[key] = _build(matrix, quadratic, tolerance, self._timeout)
        return self._built[key]


def _build(
    matrix: sparse.csc_array, quadratic: sparse.csc_array, tolerance: float, timeout: "_Timeout"
) -> Any:
    """IPOPT for these patterns. Its parameters are the cost, and the entries of both matrices."""
    sizes = [0, matrix.shape[1], matrix.nnz, quadratic.nnz]
    x, numbers = casadi.MX.sym("x", matrix.shape[1]), casadi.MX.sym("numbers", sum(sizes))
    weight, duals = casadi.MX.sym("weight"), casadi.MX.sym("duals", matrix.shape[0])
    cost, factors, products = casadi.vertsplit(numbers, np.cumsum(sizes).tolist())
    a, q = _filled(matrix, factors), _filled(quadratic, products)
    objective, rows = casadi.dot(cost + q @ x, x), casadi.densify(a @ x)
    hessian = weight * casadi.triu(q + q.T)
    options = {
        "ipopt": _OPTIONS | {"tol": tolerance},
        "iteration_callback": timeout,
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,  # it counts fixed columns as equations, and warns
        # The derivatives are written out, which spares CasADi finding and colouring them.
        "grad_f": casadi.Function("f", [x, numbers], [objective, cost + q @ x + q.T @ x]),
        "jac_g": casadi.Function("g", [x, numbers], [rows, a]),
        "hess_lag": casadi.Function("h", [x, numbers, weight, duals], [hessian]),
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    _load_on_one_thread()
    nlp = {"x": x, "p": numbers, "f": objective, "g": rows}
    return casadi.nlpsol("mpcc", "ipopt", nlp, options)


class _Timeout(casadi.Callback):  # type: ignore[misc]
    """A callback that stops IPOPT at a deadline, as its own time limit is fixed once built."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = Deadline(0.0)
        self.construct("alarm", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[bool]:
        return [not self.deadline.left]


@cache
def _load_on_one_thread() -> None:
    """IPOPT brings an OpenBLAS of its own, which starts a thread for each core as it loads."""
    name = "OPENBLAS_NUM_THREADS"
    before, os.environ[name] = os.environ.get(name), "1"
    try:
        casadi.has_nlpsol("ipopt")  # loads it
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


def _filled(pattern: sparse.csc_array, values: Any) -> Any:
    sparsity = casadi.Sparsity(*pattern.shape, pattern.indptr.tolist(), pattern.indices.tolist())
    return casadi.MX(sparsity, values)


def _centred(x: Array, reduced: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """x and the duals of its bounds near the central path, where distance × dual = barrier.

    IPOPT's own push moves all columns equally far inside, however dear that is.
    """
    margin = np.minimum(_BARRIER / np.maximum(abs(reduced), _BARRIER**0.5), (upper - lower) / 4)
    x = x.clip(lower + margin, upper - margin)
    distance = np.maximum(np.minimum(x - lower, upper - x), 1e-12)
    return x, np.where(x - lower < upper - x, -_BARRIER, _BARRIER) / distance * (lower < upper)
