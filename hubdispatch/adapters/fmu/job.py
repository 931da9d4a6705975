"""What an FMU's process is started with."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from hubdispatch.adapters.fmu.description import Model
from hubdispatch.adapters.fmu.section import Value
from hubdispatch.adapters.fmu.variables import Variable

FILES, LOG = "fmu", "log"  # in the job's folder


@dataclass(frozen=True)
class Stepping:
    """A sub-step is made of communication steps, each of which gives one sample.

    An input jumps at a step's start, and outputs may not be read right after that. So a sample
    is taken in the middle where the FMU can stop there: it is exact for a jump and for a ramp.
    """

    sub_step: int  # seconds
    step: Fraction
    is_halved: bool


@dataclass(frozen=True)
class Job:
    model: Model
    folder: Path
    stepping: Stepping
    start_values: Mapping[Variable, Value]
    watched: tuple[Variable, ...]  # read in each sub-step; none is a text
