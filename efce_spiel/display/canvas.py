"""What all plots share: their figure, their titles, their colours, and labels that stay text."""

import io
import textwrap
from typing import Any, cast

from efce_spiel.errors import InvalidInputError
from efce_spiel.text import TITLE_LENGTH, label

try:
    from matplotlib import font_manager, rcParams
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"Plots need matplotlib ({error}). Install it: pip install matplotlib.", name=error.name
    ) from error

# Okabe and Ito's colours, which can be told apart with any colour vision.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")

# Without these, a label such as "$5 or $6" is typeset as a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_TITLE_WIDTH = 70
_SHORT_TITLE_LENGTH = 40
_AXIS_NAME_LENGTH = 60


class _NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only after pyplot is used. It always shows this kind."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def titled_axes(
    ax: Axes | None, game: str, subject: str, size: tuple[float, float] = (7, 5)
) -> Axes:
    """Returns the axes to draw on, with the game's name and the plot's subject above them.

    Args:
        ax: the caller's axes, or None for those of a new figure.
        game: the name of the game.
        subject: what the plot shows.
        size: the width and height of a new figure, in inches.

    Raises:
        InvalidInputError: `ax` is not one matplotlib `Axes`.
    """
    if ax is None:
        plot = _NotebookFigure(figsize=size, dpi=150, layout="constrained")
        plot.suptitle(_wrapped_title(game), **AS_TEXT)
        ax = plot.add_subplot()
    elif isinstance(ax, Axes):
        # The figure's own title is the caller's, and the axes may be one of many.
        subject = f"{drawable(game, _SHORT_TITLE_LENGTH)}\n{subject}".strip()
    else:
        raise InvalidInputError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.set_title(subject, fontsize="medium", **AS_TEXT)
    return ax


def _wrapped_title(game: str) -> str:
    title = drawable(game, TITLE_LENGTH)
    if len(title) <= _TITLE_WIDTH:
        return title
    if " " not in title:  # A game string has no spaces to break at.
        title = title.replace(",", ", ")
    return textwrap.fill(title, _TITLE_WIDTH)


def figure_of(axes: Axes) -> Figure:
    """Returns the whole figure, even if the axes lie in a subfigure."""
    return cast(Figure, axes.figure.figure)


def name_axes(axes: Axes, across: str, up: str) -> None:
    """Labels both axes with names that may come from a game."""
    axes.set_xlabel(drawable(across, _AXIS_NAME_LENGTH), **AS_TEXT)
    axes.set_ylabel(drawable(up, _AXIS_NAME_LENGTH), **AS_TEXT)


def drawable(text: str, length: int) -> str:
    """Returns a label in which what no chosen font can draw is spelled out, not left as boxes."""
    fonts = []
    for family in rcParams["font.family"]:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        fonts.append(font_manager.get_font(path))
    letters = []
    for letter in label(text, length):
        has_glyph = any(font.get_char_index(ord(letter)) for font in fonts)
        letters.append(letter if has_glyph else ascii(letter)[1:-1])
    return "".join(letters)
