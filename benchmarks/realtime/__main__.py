"""Control of generated sites that are not their models, through Mosquitto or in this process."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measuring import show
from benchmarks.realtime import CONTROLLERS, run
from benchmarks.realtime.in_process import run_in_process
from benchmarks.realtime.sites import HELD_OUT_SEEDS, TUNING_SEEDS, VARIANTS, write_site


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.realtime", description=__doc__)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--quick", type=int, metavar="SEED", help=f"in this process; tune on {TUNING_SEEDS}"
    )
    where.add_argument(
        "--seeds", type=int, nargs="+", default=HELD_OUT_SEEDS, help="default: those held out"
    )
    parser.add_argument("--days", type=float, default=3)
    parser.add_argument(
        "--variants",
        nargs="+",
        choices=VARIANTS,
        help="default: worn; without --quick, matching too",
    )
    parser.add_argument("--only", choices=CONTROLLERS, help="without --quick: one controller")
    parser.add_argument("--alarms", action="store_true", help="without --quick: list the alarms")
    parser.add_argument("--stepwise", action="store_true", help="with --quick: no `realtime`")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="with --quick: for the files")
    asked = parser.parse_args()
    if asked.quick is None:
        controllers = [asked.only] if asked.only else CONTROLLERS
        variants = asked.variants or ("worn", "matching")
        run(asked.seeds, variants, asked.days, controllers, with_alarms=asked.alarms)
        return
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        for variant in asked.variants or ("worn",):
            site = write_site(
                (asked.keep or Path(scratch)) / variant, asked.quick, variant, asked.days
            )
            rows[variant], warnings = run_in_process(site, realtime=not asked.stepwise)
            print(variant, *warnings, sep="\n  ")
    show(f"generated site {asked.quick}, {asked.days:g} days", rows)


if __name__ == "__main__":
    main()
