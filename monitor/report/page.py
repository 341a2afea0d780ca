"""What every page shares: the template engine, the colours and the look of a chart."""

from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from monitor.compiled.arrays import Floats

Plotly = dict[str, Any]  # a figure or a part of one, as plotly.js takes it

INK = "#1c2733"
GREY = "#9aa7b4"
BLUE = "#2563a8"
AMBER = "#d98a00"
RED = "#c62f3e"
LEGEND_ABOVE = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("monitor.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_encode = msgspec.json.Encoder(enc_hook=float).encode  # the hook is for NumPy's numbers
_templates.policies["json.dumps_function"] = lambda value, **_: _encode(value).decode()


def numbers(values: Floats, digits: int = 5) -> list[float]:
    """Round values to a few significant digits, which are most of a page's size. What is not finite will be null."""
    with np.errstate(all="ignore"):
        magnitudes = np.floor(np.log10(np.abs(values)))
        decimals = np.clip(digits - 1 - magnitudes, 0, 300)
        scale = 10.0**decimals
        return list((np.rint(values * scale) / scale).tolist())


def line(x: Any, y: Floats, name: str, colour: str, width: float = 1.3, **more: Any) -> Plotly:
    """Describe one line of a chart. `more` holds Plotly's own options, which override these."""
    return {
        "x": x,
        "y": numbers(y),
        "name": name,
        "mode": "lines",
        "line": {"color": colour, "width": width},
    } | more


def axis(title: str = "", **more: Any) -> Plotly:
    return {
        "title": {"text": title},
        "gridcolor": "#e8ecf0",
        "zerolinecolor": "#cfd6dd",
        "automargin": True,
    } | more


def figure(data: list[Plotly], height: int, **layout: Any) -> Plotly:
    """Put lines together as a chart.

    Plotly reads markup in titles and names, so users' text must be escaped, or go in the page around the chart.
    """
    common = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": LEGEND_ABOVE,
    }
    return {"data": data, "layout": common | layout}


def write_page(path: Path, template: str, **contents: Any) -> None:
    """Fill in a template and write it. The page holds its own scripts, so it opens with no network."""
    scale = resources.files("monitor.data").joinpath("scale.js").read_text()
    page = _templates.get_template(template).render(plotly=Markup(get_plotlyjs()), scale=Markup(scale), **contents)
    path.write_text(page, encoding="utf-8", errors="replace")
