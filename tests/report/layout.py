"""Finding text that overlaps other text in a drawn figure."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from sweep.report._plots.canvas import off_screen


def drawn_texts(draw):
    """The texts that are really drawn, with their boxes. Ticks outside the limits exist, but are not."""
    found, original = {}, Text.draw

    def record(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_window_extent(renderer)

    with off_screen():
        figure = np.ravel(draw())[0].figure
        Text.draw = record
        try:
            FigureCanvasAgg(figure).draw()
        finally:
            Text.draw = original
    return found


def overlaps(draw):
    """Slanted labels are left out, as their boxes are much larger than their ink, and so are spacers."""
    boxes = [
        (text.get_text(), box.padded(-0.5))
        for text, box in drawn_texts(draw).items()
        if text.get_rotation() % 90 == 0 and not text.get_text().endswith("\n ")
    ]
    return [(one, other) for (one, a), (other, b) in combinations(boxes, 2) if a.overlaps(b)]
