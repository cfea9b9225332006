"""Whether a figure's texts can be read, by their extents as Matplotlib draws them."""

from itertools import combinations
from unittest import mock

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Each text that is drawn, with its box in pixels."""
    canvas, drawn, draw = FigureCanvasAgg(figure), {}, Text.draw

    def noted(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[id(text)] = text.get_text(), text.get_window_extent(renderer).padded(-0.5)

    with mock.patch.object(Text, "draw", noted):
        canvas.draw()
    return list(drawn.values())


def unreadable(figure, names):
    """Texts that overprint or leave the figure, and those of the names that are not there whole."""
    texts = drawn_texts(figure)
    faults = [("overprint", a, b) for (a, x), (b, y) in combinations(texts, 2) if x.overlaps(y)]
    faults += [
        ("cut off", text)
        for text, box in texts
        if not all(figure.bbox.contains(*corner) for corner in box.get_points())
    ]
    letters = "".join("".join(text.replace(r"\$", "$").split()) for text, _ in texts)
    return faults + [("missing", name) for name in names if "".join(name.split()) not in letters]
