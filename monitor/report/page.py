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

INK, GREY, BLUE, AMBER, RED = "#1c2733", "#9aa7b4", "#2563a8", "#d98a00", "#c62f3e"
SEVERITY_COLOURS = {"info": BLUE, "warning": AMBER, "critical": RED}
SEVERITY_SHAPES = {"info": "circle", "warning": "diamond", "critical": "triangle-up"}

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
    """Rounded, since a page's size is mostly their digits. What is not finite will be null."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 300)
        return list((np.rint(values * scale) / scale).tolist())


def line(x: Any, y: Floats, name: str, colour: str, **more: Any) -> dict[str, Any]:
    return {
        "x": x,
        "y": numbers(y),
        "name": name,
        "mode": "lines",
        "line": {"color": colour, "width": 1.3},
    } | more


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": title},
        "gridcolor": "#e8ecf0",
        "zerolinecolor": "#cfd6dd",
        "automargin": True,
    } | more


def figure(data: list[dict[str, Any]], height: int, **layout: Any) -> dict[str, Any]:
    """Plotly reads markup in titles and names, so users' text stays out of figures and goes in the page."""
    common = {
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
    return {"data": data, "layout": common | layout}


def write_page(path: Path, template: str, **contents: Any) -> None:
    scale = resources.files("monitor.data").joinpath("scale.js").read_text()
    page = _templates.get_template(template).render(plotly=Markup(get_plotlyjs()), scale=Markup(scale), **contents)
    path.write_text(page, encoding="utf-8", errors="replace")
