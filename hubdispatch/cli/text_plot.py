"""A scatter plot in characters."""

import numpy as np

from hubdispatch.adapters.reports.study import Scatter
from hubdispatch.cli.summary import figure

_HEIGHT, _WIDEST = 12, 60


def text_plot(plot: Scatter, width: int) -> str:
    points = np.array([point for line in plot.lines.values() for point in line])
    low, high = points.min(axis=0), points.max(axis=0)
    labels = [figure(high[1]), *[""] * (_HEIGHT - 2), figure(low[1])]
    indent = max(map(len, labels))
    width = max(min(width - indent - 3, _WIDEST), 20)
    shares = (points - low) / np.where(high > low, high - low, 1.0)
    canvas = np.full((_HEIGHT, width), " ")
    columns, rows = (shares * (width - 1, _HEIGHT - 1)).round().astype(int).T
    canvas[-1 - rows, columns] = "o"
    left, right = figure(low[0]), figure(high[0])
    lines = [
        plot.y_label,
        *(f"{label:>{indent}} |{''.join(row)}" for label, row in zip(labels, canvas, strict=True)),
        f"{'':{indent}} +{'-' * width}",
        f"{'':{indent}}  {left}{plot.x_label:^{max(width - len(left + right), 0)}}{right}",
    ]
    return "\n".join(line.rstrip() for line in lines)
