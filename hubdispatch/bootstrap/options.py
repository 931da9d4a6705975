"""Checks what a user asks of the optimiser, on the command line or in Python."""

import math
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import METHODS, MOST_SCENARIOS, UNCERTAINTIES, Options

Spelling = Callable[[str], str]  # from a field of `Options` to its name in a message

_CHOICES = {"method": METHODS, "uncertainty": UNCERTAINTIES}
# What each option goes with, its range, and an example.
_CAUTION = {
    "scenarios": ("stochastic", 1, MOST_SCENARIOS, 7),
    "cvar": ("stochastic", 0, 1, 0.8),
    "cvar_weight": ("stochastic", 0, 0.99, 0.5),
    "budget": ("robust", 0, 40_000, 6),
}
OPTION_NAMES = (*_CHOICES, "gap", "time_limit", *_CAUTION)


def checked_options(options: Mapping[str, Any], spell: Spelling = str) -> Options:
    """An option that is None counts as left out."""
    given = {key: value for key, value in options.items() if value is not None}
    if problems := list(_wrong_kinds(given, spell)) or list(_out_of_range(given, spell)):
        raise InputError(*problems)
    return Options(**given)


def checked_sample_size(count: object, options: Options, name: str) -> int:
    """How many of a backtest's plans to check."""
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
        raise InputError(f"{name}: {count!r} is no number of plans; write, say, 10")
    if count and options.uncertainty == "robust":
        raise InputError(f"{name}: a robust plan has no bound to be checked against; leave it out")
    return int(count)


def _wrong_kinds(given: Mapping[str, Any], spell: Spelling) -> Iterator[str]:
    for key, value in given.items():
        if key not in OPTION_NAMES:
            yield f"{spell(key)}: unknown option; use one of {', '.join(OPTION_NAMES)}"
        elif key in _CHOICES:
            if value not in _CHOICES[key]:
                yield f"{spell(key)}: {value!r} is unknown; use one of {', '.join(_CHOICES[key])}"
        elif not isinstance(value, Integral if key == "scenarios" else Real):
            kind = "whole number" if key == "scenarios" else "number"
            yield f"{spell(key)}: found {value!r}; give a {kind}"


def _out_of_range(given: Mapping[str, Any], spell: Spelling) -> Iterator[str]:
    if not 0 <= (gap := given.get("gap", 0)) <= 1:
        yield f"{spell('gap')}: {gap:g} is no share from 0 to 1; write 0.01 for 1 %"
    if not 0 < (seconds := given.get("time_limit", 1)) < math.inf:
        yield f"{spell('time_limit')}: {seconds:g} is no number of seconds above 0; write, say, 10"
    for key, (uncertainty, lowest, highest, example) in _CAUTION.items():
        if key not in given:
            continue
        name = spell(key)
        if given.get("uncertainty") != uncertainty:
            needed = f"{spell('uncertainty')} {uncertainty}"
            yield f"{name} goes with {needed}; add that, or leave it out"
        elif not lowest <= given[key] <= highest:
            yield f"{name}: {given[key]} is not from {lowest} to {highest}; write, say, {example}"
    if "cvar_weight" in given and "cvar" not in given:
        cvar = spell("cvar")
        yield f"{spell('cvar_weight')} goes with {cvar}; add a level, like {cvar} 0.8"


def time_argument(name: str, stamp: str, timezone: str) -> int:
    """The instant that an argument names. A stamp without an offset is read in `timezone`."""
    from hubdispatch.models.times import parse_time  # numpy is slow to load

    try:
        return parse_time(stamp, timezone)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
