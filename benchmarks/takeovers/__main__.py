import argparse
import signal
import sys
from pathlib import Path

from benchmarks import takeovers
from benchmarks.takeovers.report import run

parser = argparse.ArgumentParser(description=takeovers.__doc__)
parser.add_argument("--count", type=int, default=100)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--logs", type=Path, help="a folder for the daemons' logs and the record")
signal.signal(signal.SIGTERM, signal.default_int_handler)  # it reports, and ends its processes
arguments = parser.parse_args()
sys.exit(1 if run(arguments.count, arguments.seed, arguments.logs) else 0)
