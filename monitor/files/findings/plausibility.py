"""Signs that a series is not what it was said to be."""

import unicodedata
from collections import Counter

import numpy as np

from monitor.clock import DAY, describe_time
from monitor.compiled.arrays import Floats, Ints
from monitor.errors import InputError

_FEWEST_TO_JUDGE, _MOST_TO_JUDGE = 20, 500
_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_FARTHEST_STEP = 4  # in usual moves, from which a price could really reach zero
_CONTEXT = 10


def _persistence(values: Floats) -> float:
    """Near 1 for a running level, and near 0 for its changes."""
    spread = np.var(values)
    return float(1 - np.mean(np.diff(values) ** 2) / (2 * spread)) if spread > 0 else np.nan


def contradiction(values: Floats, kind: str, differences: bool) -> str | None:
    if len(values) < _FEWEST_TO_JUDGE or not values.any():
        return None
    one_sign, wanders = bool((values > 0).all()), _persistence(values)
    if kind == "price" or differences:
        if wanders < 0.2 and len(values) >= 50:
            return "the values do not wander as prices do; if they are returns or P&L, say so with --kind"
    elif kind in ("return", "log-return"):
        if one_sign and (wanders > 0.5 or np.median(values) > 0.5):
            return "the values look like prices, not returns; if they are, use --kind price"
        if np.median(np.abs(values[values != 0])) > 0.15:
            return "the returns look like percentages (1.5 for 1.5%); if they are, add --percent"
    elif one_sign and wanders > 0.8 and len(set(np.sign(np.diff(values))) - {0}) > 1:
        return "the values wander like prices or a running total; if so, use --kind price, or add --differences"
    return None


def _split(prices: Floats) -> int | None:
    """The position of the first jump by a usual ratio that dwarfs the moves around it."""
    if not (prices > 0).all():
        return None
    moves = np.abs(np.diff(np.log(prices)))
    for at in np.flatnonzero(moves > 0.35)[:100]:
        around = np.concatenate([moves[max(at - _CONTEXT, 0) : at], moves[at + 1 : at + _CONTEXT]])
        if np.abs(_SPLITS - moves[at]).min() < 0.06 and moves[at] ** 2 * len(around) > 64 * np.sum(around**2):
            return int(at) + 1
    return None


def _gap_code(prices: Floats) -> int | None:
    """The position of the first value that can only stand for no price. A real one comes near zero before it is."""
    is_low = prices <= 0
    if not is_low.any() or is_low.all() or not np.isin(prices[is_low], (0, -1, -9, *_SENTINELS)).all():
        return None
    beside = np.pad(is_low, 1)
    neighbours, moves = prices[~is_low & (beside[:-2] | beside[2:])], np.abs(np.diff(prices[~is_low]))
    usual_move = np.median(moves[moves > 0]) if moves.any() else 0
    return int(is_low.argmax()) if np.median(neighbours) > _FARTHEST_STEP * usual_move else None


class Inspector:
    """Watches the series go by, and keeps the first example of each kind of doubt."""

    def __init__(self, unit: str, spellings: dict[str, str]) -> None:
        self._unit, self._spellings = unit, spellings
        self._openings: dict[str, Floats | None] = {}  # None once judged
        self._last: dict[str, tuple[Floats, int]] = {}
        self._examples: dict[str, str] = {}
        self._doubted: dict[str, set[str]] = {}
        self._repeats: Counter[str] = Counter()

    def _doubt(self, topic: str, key: str, text: str) -> None:
        self._examples.setdefault(topic, f"{key}: {text}")
        self._doubted.setdefault(topic, set()).add(key)

    def _is_doubted_whole(self, key: str) -> bool:
        return any(key in keys for topic, keys in self._doubted.items() if "look like" in topic)

    def meet(self, key: str) -> None:
        other = self._spellings.setdefault(" ".join(unicodedata.normalize("NFKC", key).casefold().split()), key)
        if other != key:
            how = "in letter case or spacing" if (key + other).isascii() else "in letter case or Unicode form"
            self._doubt("spelling", key, f"it differs from the key {other!a} only {how}, but is a series of its own")

    def _look_for_codes(self, key: str, values: Floats, lines: Ints, kind: str, differences: bool) -> None:
        if (kind == "price" or differences) and (row := _gap_code(values)) is not None:
            code = f"{values[row]:g}"
            doubt = f"{code} stands far from the values around it. If it marks a day with none, add --gap-code {code}"
            if kind == "price":
                raise InputError(f"{self._unit} {lines[row]}: the price {doubt}")
            self._doubt("code", key, f"on {self._unit} {lines[row]}, {doubt}")
        elif kind in ("return", "log-return") and values.min() < -0.98:
            # As they are, or as percentages.
            marked = np.isin(values, _SENTINELS) | np.isin((100 * values).round(6), _SENTINELS[1:])
            if marked.any():
                row = int(marked.argmax())
                code = f"{values[row] if values[row] in _SENTINELS else 100 * values[row]:g}"
                doubt = f"looks like a code for a gap; if it is, add --gap-code {code}"
                self._doubt("code", key, f"{code} on {self._unit} {lines[row]} {doubt}")
            elif kind == "return" and values[row := int(values.argmin())] < -1 and not self._is_doubted_whole(key):
                doubt = "is a loss of over 100%; check it, and whether these are percentages or log returns"
                self._doubt("ruin", key, f"the return {values[row]:g} on {self._unit} {lines[row]} {doubt}")

    def see(self, key: str, values: Floats, times: Ints | None, lines: Ints, kind: str, differences: bool) -> None:
        opening = self._openings.get(key, values[:0])
        if opening is not None:
            opening = np.concatenate([opening, values[:_MOST_TO_JUDGE]])
            self._openings[key] = opening if len(opening) < 50 else None
            if doubt := contradiction(opening, kind, differences):
                self._doubt(doubt, key, doubt)
        self._look_for_codes(key, values, lines, kind, differences)
        if kind != "price":
            return
        earlier, last_time = self._last.get(key, (values[:0], 1))
        prices = np.concatenate([earlier, values])
        if (at := _split(prices)) is not None and at >= len(earlier):
            self._doubt(
                "split",
                key,
                f"the jump from {prices[at - 1]:g} to {prices[at]:g} on {self._unit} {lines[at - len(earlier)]} "
                "looks like an unadjusted split; if it is one, use adjusted prices",
            )
        self._last[key] = prices[-_CONTEXT:].copy(), 1 if times is None else int(times[-1])
        if times is not None and (same := np.diff(times, prepend=last_time) == 0).any() and not (times % DAY).any():
            row = same.argmax()
            self._repeats["repeat"] += int(same.sum())
            self._doubt(
                "repeat",
                key,
                f"the date {describe_time(times[row])} is repeated on {self._unit} {lines[row]}",
            )

    def warnings(self) -> list[str]:
        found = []
        for topic, example in self._examples.items():
            others = len(self._doubted[topic]) - 1
            count = (
                f" (repeats in all: {self._repeats[topic]:,}); each row counts as a tick" if topic == "repeat" else ""
            )
            found.append(f"{example}{count}." + (f" Likewise for {others:,} more series." if others else ""))
        return found
