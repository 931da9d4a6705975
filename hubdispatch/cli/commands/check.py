"""Check a plant file and its series.

Prints a summary of the plant and anything odd about it, or else every error with its line.
It fetches no URL, and loads no FMU.
"""

import argparse

from hubdispatch.cli.arguments import add_plant_argument


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.fmu.section_checks import check_section
    from hubdispatch.bootstrap.plant_check import checked_plant_file, overview

    loaded = checked_plant_file(arguments.plant)
    notices = (*loaded.notices, *check_section(loaded))
    print(*overview(loaded), sep="\n")
    if notices:
        print("\nNotices", *(f"  {notice}" for notice in notices), sep="\n")
    print(f"\n{loaded.path} is valid.")
