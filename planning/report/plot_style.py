"""One look for every plot, readable in greyscale and by the colour-blind."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, without the yellow that vanishes on white.
COLOURS = ["#D55E00", "#0072B2", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9"]
# More, mostly Paul Tol's, since a head and neck has a dozen structures.
COLOURS += ("#332288", "#999933", "#882255", "#44AA99", "#8C564B", "#AA4499", "#117733", "#777777")
# Markers tell series apart without colour, which leaves dashes to tell plans apart.
MARKERS = ("o", "s", "D", "P", "X", "*", "p", "h", "d")
DASHES = ("-", "--", ":", "-.")


def series_style(index: int) -> dict[str, Any]:
    """Keywords for `Axes.plot` that tell series `index` from the first 45 others."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 5,
        "markerfacecolor": "white",
        "linewidth": 1.6,
    }


def new_figure(size: tuple[float, float] = (8.5, 5.0), window: bool = False) -> Figure:
    """A figure. Only one with a `window` touches pyplot, and so needs a display."""
    if window:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, dpi=130, layout="constrained")


def style_axes(axes: Axes, x_label: str, y_label: str) -> None:
    """Label the axes, and give them a light grid and no box."""
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="0.9", linewidth=0.7)
    axes.spines[["top", "right"]].set_visible(False)


def literal(text: str) -> str:
    """A user's text, safe from Matplotlib's reading of `$` as maths and `_` as hidden."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def show_figure(figure: Figure) -> None:
    """Open a window, or show in a notebook. Without a display there is nothing to do."""
    from matplotlib import pyplot
    from matplotlib.backends import BackendFilter, backend_registry

    if pyplot.get_backend().lower() in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
        return
    if figure.canvas.manager is None:
        window = pyplot.figure(figsize=figure.get_size_inches(), dpi=figure.dpi).canvas
        window.figure = figure
        figure.set_canvas(window)
    pyplot.show()
