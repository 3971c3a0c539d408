"""The look that all plots share."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, which readers with colour blindness can tell apart, then Tol's muted ones.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#555555"),
)
GREY = "#8a8a8a"

Arguments = ParamSpec("Arguments")

_STYLE: dict[Any, Any] = {
    # Names such as "$5 to $10" are the user's text, not formulas.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "date.converter": "concise",
}


def styled(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Run a plotting function in the shared style, leaving the user's own settings alone."""

    @wraps(plot)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_STYLE):
            figure = plot(*args, **kwargs)
            # Tick labels are made when first asked for, and take the style in force then.
            for axes in figure.axes:
                axes.get_xticklabels()
                axes.get_yticklabels()
        return figure

    return in_style


def panels(
    rows: int = 1, columns: int = 1, *, width: float = 4.2, height: float = 3.0, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure that needs no display, and its two-dimensional array of axes, each of the given size."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def wrapped_panels(count: int, *, width: float, height: float) -> tuple[Figure, list[Any]]:
    """That many axes, in rows of at most three."""
    across = 2 if count == 4 else min(count, 3)
    figure, grid = panels(-(-count // across), across, width=width, height=height)
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    return figure, list(grid.flat[:count])


def colours_for(labels: Iterable[object]) -> dict[object, str]:
    return {label: COLOURS[position % len(COLOURS)] for position, label in enumerate(labels)}
