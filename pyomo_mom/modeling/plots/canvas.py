"""What every plot needs: axes to draw on, and labels that stay text."""

from typing import TYPE_CHECKING

from pyomo_mom.base.errors import MomError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

BLUE, ORANGE, DARK = "#1f6fb4", "#e07b12", "#22303f"


class MissingExtraError(MomError, ImportError):
    """Matplotlib is not installed."""


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    """Return the user's axes, or make a pyplot figure of `size` inches."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingExtraError("Plots need Matplotlib. Install pyomo-mom[plot].") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain(*labels: "Text") -> None:
    """Draw labels that hold a model's names letter for letter, as neither mathtext nor TeX.

    For example `plain(ax.set_xlabel(p.name))`, or `plain(*ax.legend().get_texts())`.
    """
    for label in labels:
        label.set_parse_math(False)
        label.set_usetex(False)
