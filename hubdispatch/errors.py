"""The errors that reach users."""

from collections.abc import Sequence


class InputError(ValueError):
    """Bad input. Each problem names its place and its remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class NoPlanError(RuntimeError):
    """A method ended without a plan that may be used."""


def needs_extra(what: str, library: str, extra: str) -> str:
    return f"{what} needs {library}; in hubdispatch's folder, run `pip install '.[{extra}]'`"


def first_and_count(names: Sequence[str]) -> str:
    """The first name and a count of the others, as a sentence's singular subject."""
    return names[0] + (f" (and {len(names) - 1} more)" if len(names) > 1 else "")
