"""Panels, titles and colours that the plots share."""

import math
import textwrap
from typing import Any

import numpy as np

from .._utils.messages import import_extra

BLUE, ORANGE = "#1f5fa8", "#c8550a"
TITLE_WIDTH = 28


def panels(ax: Any, count: int) -> Any:
    """Return a flat array of ``count`` axes: the caller's, or a new grid."""
    if ax is not None:
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) < count:
            raise ValueError(
                f"This plot needs {count} axes, got {len(axes)}. Pass more, or fewer features=."
            )
        return axes[:count]
    columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
    rows = math.ceil(count / columns)
    width, height = (5.0, 3.4) if count <= 2 else (3.1, 2.3)
    size = max(width * columns, 6.4), height * rows + 0.6
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(rows, columns, j + 1) for j in range(count)])


def finish(axes: Any, titles: list[str], ax: Any) -> Any:
    """Title the panels and add one legend. A single axes that was passed is returned as it came."""
    for panel, title in zip(axes, titles, strict=True):
        lines = textwrap.wrap(title, TITLE_WIDTH, break_long_words=False, break_on_hyphens=False)
        shrink = min(1, TITLE_WIDTH / max(map(len, lines), default=1))
        size = panel.xaxis.label.get_fontsize() * max(shrink, 0.5)
        panel.set_title("\n".join(lines), parse_math=False, fontsize=size)
        panel.set_xlabel("quantile level τ")
        if min(panel.get_ylim()) < 0 < max(panel.get_ylim()):
            panel.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    pairs = [pair for p in axes for pair in zip(*p.get_legend_handles_labels(), strict=True)]
    entries = {label: handle for handle, label in pairs}
    handles, labels = list(entries.values()), list(entries)
    if ax is None:
        columns = len(labels) if len(axes) > 1 else 3
        options = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        axes[0].figure.legend(handles, labels, **options, fontsize="small")
    else:
        axes[0].legend(handles, labels, fontsize="small")
    return ax if hasattr(ax, "plot") else axes
