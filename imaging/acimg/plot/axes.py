"""What all plotting functions share: their source, their axes, and their errors."""

import contextlib
import os
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.text import Text

from acimg.base.errors import AcimgError, SettingsError
from acimg.figures.style import explain_if_empty, untangle
from acimg.outcomes.folders import load

_T = TypeVar("_T")
_NUMBER = r"$\mathdefault"  # how matplotlib starts the label of a tick such as 10³
SQUARE, WIDE = (6.0, 4.8), (9.0, 3.6)  # inches


@contextlib.contextmanager
def axes(ax: Axes | None, size: tuple[float, float] = SQUARE) -> Iterator[Axes]:
    """Yield the given axes, or those of a new figure of this size in inches.

    The user's matplotlib style applies, except that names are never parsed as mathematics. Axes that
    are left without a value say so in words.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    before = {text: text.get_text() for text in ax.findobj(Text)}
    with matplotlib.rc_context({"text.parse_math": False}):
        yield ax
        explain_if_empty(ax)
    # The title and the labels of the axes and ticks were made earlier, so that setting does not reach them.
    for text in ax.findobj(Text):
        if text.get_text() != before.get(text) and not text.get_text().startswith(_NUMBER):
            text.set_parse_math(False)
    untangle(ax)


def loaded(source: Any) -> Any:
    return load(source) if isinstance(source, str | os.PathLike) else source


def as_kind(source: Any, kind: type[_T], command: str) -> _T:
    if not isinstance(found := loaded(source), kind):
        raise SettingsError(
            f"This figure shows what `acimg {command}` made, but got {type(found).__name__}. "
            "Pass that, or its folder."
        )
    return found


def drawing_of(source: Any, kind: type, command: str) -> Any:
    outcome: Any = as_kind(source, kind, command)
    if outcome._drawing is None:
        raise AcimgError(f"{outcome.folder} lacks the data of its figures. Run `acimg {command}` again.")
    return outcome._drawing


def require(present: object, reason: str) -> None:
    """Raise an error that gives the ``reason``, if an output lacks all that a figure is about."""
    if not present:
        raise SettingsError(f"There is nothing to draw. {reason}")


def one_of(value: _T, known: Collection[Any], name: str) -> _T:
    if value not in known:
        listed = ", ".join(map(str, list(known)[:12])) + ", ..." * (len(known) > 12)
        raise SettingsError(
            f"There is no {name} {value!r}. " + (f"Choose one of: {listed}." if known else "This has none.")
        )
    return value
