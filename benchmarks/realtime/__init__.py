"""Control of plants that are not their models: this code against the first release."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measuring import show
from benchmarks.realtime.over_mqtt import (
    FIRST_RELEASE,
    find_mosquitto,
    run_over_mqtt,
    unpack_release,
)
from benchmarks.realtime.sites import HELD_OUT_SEEDS, write_site

CONTROLLERS = ("release", "this")


def run(
    seeds: Sequence[int] = HELD_OUT_SEEDS,
    variants: Sequence[str] = ("worn", "matching"),
    days: float = 3,
    controllers: Sequence[str] = CONTROLLERS,
    *,
    with_alarms: bool = False,
) -> dict[str, dict[str, float]]:
    if not find_mosquitto():
        print("control between the steps: skipped, since Mosquitto is not installed")
        return {}
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        sources: dict[str, Path | None] = {}
        if "release" in controllers:
            if release := unpack_release(Path(scratch, "release")):
                sources["release"] = release
            else:
                print(f"the first release: skipped, since git lacks the commit {FIRST_RELEASE}")
        if "this" in controllers:
            sources["this"] = None
        for variant in variants:
            for seed in seeds:
                site = write_site(Path(scratch, "site"), seed, variant, days)
                for controller, source in sources.items():
                    label = f"{variant} {seed}, {controller}"
                    rows[label], alarms = run_over_mqtt(site, source)
                    print(label, *(alarms if with_alarms else ()), sep="\n  ", flush=True)
    if rows:
        show(f"generated sites, {days:g} days through Mosquitto in lockstep", rows)
    return rows
