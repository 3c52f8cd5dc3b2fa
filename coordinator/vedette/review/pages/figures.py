"""What all plots share. A figure is plain JSON for plotly.js, which plots.js draws."""

import html
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Figure = dict[str, Any]
Trace = dict[str, Any]

# As in desk.css.
INK, MUTED, GREY, FAINT, PANEL = "#2c3238", "#59626b", "#c3c9ce", "#d9dde1", "#f8f9fa"
AMBER, ALARM = "#e3a33b", "#b8321f"


def figure(traces: list[Trace], **layout: Any) -> Figure:
    shared = {
        "paper_bgcolor": PANEL,
        "plot_bgcolor": PANEL,
        "font": {"family": "system-ui, Liberation Sans, sans-serif", "size": 12, "color": MUTED},
        "hoverlabel": {"bgcolor": INK, "bordercolor": INK, "font": {"color": "white"}},
        "showlegend": False,
        "uirevision": "kept",  # a refresh does not undo a zoom
    }
    return {"data": traces, "layout": shared | layout}


def label(*lines: str) -> str:
    """Plotly reads tags, links among them, in every label. It does not decode &quot;."""
    return "<br>".join(html.escape(line, quote=False) for line in lines if line)


def numbers(values: ArrayLike) -> list[float | None]:
    """JSON has no NaN, and plotly leaves a gap for null."""
    array = np.asarray(values, dtype=np.float64)
    return list(np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist())
