"""Draws to a file, with no display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.base.errors import BadInput, require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")


def check_plot_file(path: Path) -> None:
    """Call this before the long work, so that none of it is lost to a bad file name or a missing extra."""
    require_extra("plot", "a plot", "matplotlib")
    if path.suffix.lower() not in _FORMATS:
        raise BadInput(f"is not a picture's name; end it with {', '.join(_FORMATS)}", file=path)
    if not path.parent.is_dir():
        raise BadInput("is in a folder that does not exist; make it first", file=path)


@contextmanager
def plot_to(path: Path, rows: int, columns: int = 1, *, share_x: bool = False) -> Iterator[list["Axes"]]:
    """Yields a grid of panels, row by row, and saves it at the end. Labels are plain text, never formulas."""
    check_plot_file(path)
    import matplotlib
    from matplotlib.figure import Figure

    style = {"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "date.converter": "concise"}
    with matplotlib.rc_context(style):  # type: ignore[arg-type, unused-ignore]
        figure = Figure(figsize=(11, 0.5 + 3 * rows), layout="constrained")
        yield list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise BadInput(f"cannot be written ({error.strerror}); choose another place", file=path) from None
