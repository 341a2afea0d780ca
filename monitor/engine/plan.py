"""What a monitor's settings mean for its cells, columns and status texts. Shared by all keys that have them."""

import functools
from typing import Any

import numpy as np

from monitor.engine import state as r
from monitor.estimators import status
from monitor.estimators.registry import parse_measure
from monitor.settings.keyed import KeyedSettings
from monitor.settings.monitor import SEVERITIES, Settings

_MOST_REMEMBERED_TEXTS = 4096


def column_name(measure: str, level: float) -> str:
    return f"{measure}_{level}"


def column_type(name: str) -> type:
    """Of a column in a file or a message. In the loop's output all are floats."""
    return bool if name.startswith("breach_") else int if name in ("tick", "k", "pot_k") else float


class Layout:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.rules = settings, settings.rules_in_force
        self.tail, self.spelled_out = settings.tails[0], settings.spelled_out()
        self.needs_times, self.needs_positive = bool(settings.duration), settings.kind == "price"

        # The limits and the rules may need cells that no column shows.
        shown = [(text, level) for text in settings.measures for level in settings.levels]
        limits = [("var", level) for level in settings.levels]
        watched = [(rule.measure, rule.level) for rule in self.rules]
        levels_of: dict[str, list[float]] = {}
        for text, level in dict.fromkeys(shown + limits + watched):
            levels_of.setdefault(text, []).append(level)
        self.requests = [(parse_measure(text), levels) for text, levels in levels_of.items()]
        cells = [(text, level) for text, levels in levels_of.items() for level in levels]
        self.cell_count = len(cells)
        severities = [SEVERITIES.index(rule.gravity) for rule in self.rules]
        self.wiring = r.Wiring(
            np.array([cells.index(cell) for cell in shown], np.int64),
            np.array([cells.index(cell) for cell in limits], np.int64),
            np.array(list(zip(map(cells.index, watched), severities, strict=True)), np.int64).reshape(-1, 2),
        )

        ends = ("",) if settings.interval == "none" else ("", "_low", "_high")
        self.measure_columns = [column_name(*cell) + end for cell in shown for end in ends]
        self.limit_columns = [column_name("limit", level) for level in settings.levels]
        self.breach_columns = [column_name("breach", level) for level in settings.levels]
        variable = [*self.limit_columns, *self.breach_columns, *self.measure_columns]
        self.row_count = r.FIXED_ROWS + len(variable)
        # Each column's row in the loop's output, in the order that users see.
        self.rows = {"loss": r.LOSS} | {name: r.FIXED_ROWS + i for i, name in enumerate(variable)}
        self.rows |= {"gamma": r.GAMMA, "k": r.K}
        if any(spec.measure.tail for spec, _ in self.requests):
            self.rows["pot_k"] = r.POT_K
        self.rows["volatility"] = r.VOLATILITY

        self.status_text = functools.lru_cache(_MOST_REMEMBERED_TEXTS)(self._status_text)

    def __reduce__(self) -> tuple[Any, ...]:
        return layout_for, (self.settings,)

    def _status_text(self, codes: bytes) -> str:
        """`codes` is the tick's note, then each cell's status."""
        parts = [r.TICK_NOTES[codes[0]]] if codes[0] else []
        worst = max(codes[1:])
        if worst >= status.FIRST_MISSING and len(set(codes[1:])) == 1:
            return "; ".join([*parts, status.NAMES[worst]])
        if worst < status.FIRST_MISSING and not parts:
            parts.append("ok")
        remaining = iter(codes[1:])
        for spec, levels in self.requests:
            found = dict(zip(levels, remaining, strict=False))
            if len(set(found.values())) == 1:
                named = {spec.text: found[levels[0]]}
            else:
                named = {column_name(spec.text, level): code for level, code in found.items()}
            parts += [f"{name}: {status.NAMES[code]}" for name, code in named.items() if code != status.OK]
        return "; ".join(parts)


def layout_for(settings: Settings) -> Layout:
    # Registering a distortion again changes a measure under the same name, so the measures are part of the key.
    texts = (*settings.measures, *(rule.measure for rule in settings.rules or ()))
    return _layout(settings, tuple(id(parse_measure(text).measure) for text in texts))


def layouts_for(settings: Settings) -> list[Layout]:
    """One for each tail."""
    return [layout_for(settings.model_copy(update={"tail": tail})) for tail in settings.tails]


def shared_columns(settings: KeyedSettings) -> list[str]:
    """Keys whose settings differ share one table, which is left empty where a key lacks a column."""
    layouts = (layout for each in settings.every() for layout in layouts_for(each))
    return list(dict.fromkeys(["tick", *(name for layout in layouts for name in layout.rows)]))


@functools.lru_cache(maxsize=256)
def _layout(settings: Settings, _: tuple[int, ...]) -> Layout:
    return Layout(settings)
