"""Check a plant file and its series.

Prints a summary of the plant and anything odd about it, or else every error with its line.
It fetches no URL.
"""

import argparse

from hubdispatch.cli.arguments import add_plant_argument


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap.plant_check import checked_plant_file, overview

    loaded = checked_plant_file(arguments.plant)
    print(*overview(loaded), sep="\n")
    if loaded.notices:
        print("\nNotices", *(f"  {notice}" for notice in loaded.notices), sep="\n")
    print(f"\n{loaded.path} is valid.")
