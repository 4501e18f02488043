"""A chart as the bytes of a picture."""

import io
import warnings
from collections.abc import Callable

from prepay.charts.style import FIGURE, Axes

_UNDATED: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
PICTURES = tuple(_UNDATED)


def render(chart: Callable[[Axes], object], kind: str) -> bytes:
    """Draw on new axes, with no window. The same chart always gives the same bytes."""
    import matplotlib  # slow to import
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "prepay"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box
        figure = Figure(**FIGURE)
        chart(figure.add_subplot())
        figure.savefig(picture, format=kind, dpi=150, metadata=_UNDATED[kind])
    return picture.getvalue()
