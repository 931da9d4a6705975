"""A fit as a plot of measurements, curve and residuals, and as an entry for a plant file."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import yaml

from hubdispatch.errors import InputError, needs_extra
from hubdispatch.studies.fit import Fit

FORMATS = ("png", "svg", "pdf")


def plot_fit(fit: Fit, file_format: str) -> bytes:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(needs_extra("a plot", "matplotlib", "plots")) from None

    first, *others = fit.points
    figure = Figure(figsize=(5.5 * len(others), 6), layout="constrained")
    panels = figure.subplots(2, len(others), sharex=True, squeeze=False, height_ratios=[3, 1])
    output, used = fit.measured[first], ~fit.stray
    dots = {"s": 8, "alpha": 0.5, "linewidths": 0, "rasterized": True}
    for node, top, bottom in zip(others, *panels, strict=True):
        flow, points = fit.measured[node], (fit.points[first], fit.points[node])
        top.scatter(output[used], flow[used], label="measured", **dots)
        top.plot(*points, "o-", color="tab:orange", label=f"{len(points[0])} points")
        top.set(xlim=(0, top.get_xlim()[1]), ylim=(0, top.get_ylim()[1]))  # strays may lie far out
        if fit.stray.any():
            top.scatter(
                output[~used], flow[~used], s=14, marker="x", color="grey", label="left out"
            )
        top.set_ylabel(node, parse_math=False)
        top.set_title(f"error {100 * fit.errors[node].band:.2f} %")
        top.legend()
        misses = (flow - np.interp(output, *points))[used] / abs(flow[used]).max()
        bottom.axhspan(-100 * fit.tolerance, 100 * fit.tolerance, color="tab:orange", alpha=0.2)
        bottom.scatter(output[used], 100 * misses, **dots)
        bottom.set_xlabel(first, parse_math=False)
        bottom.set_ylabel("measured − curve, %")
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=130)
    return picture.getvalue()


def as_yaml(machine: dict[str, Any], fit: Fit) -> Iterator[str]:
    rows = fit.to_json()["rows"]
    left_out = ", ".join(f"{count} {kind}" for kind, count in rows.items() if kind != "used")
    yield f"# Fitted to {rows['used']} rows. Left out: {left_out}."
    for node, errors in fit.errors.items():
        band, rms, largest = (f"{100 * share:.2f} %" for share in vars(errors).values())
        yield f"# {node!r}: error {band}; single rows deviate by {rms} (rms), and {largest} at most"
    yield yaml.safe_dump(
        machine, sort_keys=False, default_flow_style=None, allow_unicode=True
    ).strip()
