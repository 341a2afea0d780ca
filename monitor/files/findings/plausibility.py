"""Signs that a series is not what it was said to be."""

import unicodedata

import numpy as np

from monitor.clock import DAY, describe_time
from monitor.compiled.arrays import Floats, Ints
from monitor.errors import InputError

_FEWEST_TO_JUDGE = 20
_MOST_TO_JUDGE = 500
_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_FARTHEST_STEP = 4  # in usual moves, from which a price could really reach zero
_CONTEXT = 10
_NO_DATE = 1  # a time that no date equals


def _persistence(values: Floats) -> float:
    """Return a number that is near 1 for a running level, and near 0 for its changes."""
    spread = np.var(values)
    return float(1 - np.mean(np.diff(values) ** 2) / (2 * spread)) if spread > 0 else np.nan


def _moves_both_ways(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).any() and (steps < 0).any())


def contradiction(values: Floats, kind: str, differences: bool) -> str | None:
    """Return a sentence if a series' first values do not look like its kind, or else None."""
    if len(values) < _FEWEST_TO_JUDGE or not values.any():
        return None
    one_sign = bool((values > 0).all())
    wanders = _persistence(values)
    if kind == "price" or differences:
        if wanders < 0.2 and len(values) >= 50:
            return "the values do not wander as prices do; if they are returns or P&L, say so with --kind"
    elif kind in ("return", "log-return"):
        if one_sign and (wanders > 0.5 or np.median(values) > 0.5):
            return "the values look like prices, not returns; if they are, use --kind price"
        if np.median(np.abs(values[values != 0])) > 0.15:
            return "the returns look like percentages (1.5 for 1.5%); if they are, add --percent"
    elif one_sign and wanders > 0.8 and _moves_both_ways(values):
        return "the values wander like prices or a running total; if so, use --kind price, or add --differences"
    return None


def _split(prices: Floats) -> int | None:
    """Return the position of the first jump by a usual ratio of a split that dwarfs the moves around it."""
    if not (prices > 0).all():
        return None
    moves = np.abs(np.diff(np.log(prices)))
    for at in np.flatnonzero(moves > 0.35)[:100]:
        around = np.concatenate([moves[max(at - _CONTEXT, 0) : at], moves[at + 1 : at + _CONTEXT]])
        is_a_usual_ratio = np.abs(_SPLITS - moves[at]).min() < 0.06
        is_eight_times_those_around = moves[at] ** 2 * len(around) > 64 * np.sum(around**2)
        if is_a_usual_ratio and is_eight_times_those_around:
            return int(at) + 1
    return None


def _gap_code(prices: Floats) -> int | None:
    """Return the position of the first value that can only stand for no price. A real zero is approached first."""
    is_low = prices <= 0
    if not is_low.any() or is_low.all() or not np.isin(prices[is_low], (0, -1, -9, *_SENTINELS)).all():
        return None
    beside = np.pad(is_low, 1)
    neighbours = prices[~is_low & (beside[:-2] | beside[2:])]
    moves = np.abs(np.diff(prices[~is_low]))
    usual_move = np.median(moves[moves > 0]) if moves.any() else 0
    return int(is_low.argmax()) if np.median(neighbours) > _FARTHEST_STEP * usual_move else None


class Inspector:
    """Watches the series go by, and keeps the first example of each kind of warning."""

    def __init__(self, unit: str, spellings: dict[str, str]) -> None:
        self._unit = unit
        self._spellings = spellings
        self._openings: dict[str, Floats | None] = {}  # None once judged
        self._last: dict[str, tuple[Floats, int]] = {}  # each key's last few prices, and its last time
        self._examples: dict[str, str] = {}
        self._keys_by_topic: dict[str, set[str]] = {}
        self._repeated_dates = 0

    def _warn(self, topic: str, key: str, text: str) -> None:
        self._examples.setdefault(topic, f"{key}: {text}")
        self._keys_by_topic.setdefault(topic, set()).add(key)

    def _seems_of_another_kind(self, key: str) -> bool:
        return any(key in keys for topic, keys in self._keys_by_topic.items() if "look like" in topic)

    def meet(self, key: str) -> None:
        """Note a new key, and warn if it is all but the same as an earlier one."""
        plainest = " ".join(unicodedata.normalize("NFKC", key).casefold().split())
        other = self._spellings.setdefault(plainest, key)
        if other != key:
            how = "in letter case or spacing" if (key + other).isascii() else "in letter case or Unicode form"
            self._warn("spelling", key, f"it differs from the key {other!a} only {how}, but is a series of its own")

    def _look_for_codes_in_levels(self, key: str, values: Floats, lines: Ints, kind: str) -> None:
        row = _gap_code(values)
        if row is None:
            return
        code = f"{values[row]:g}"
        finding = f"{code} stands far from the values around it. If it marks a day with none, add --gap-code {code}"
        if kind == "price":
            raise InputError(f"{self._unit} {lines[row]}: the price {finding}")
        self._warn("code", key, f"on {self._unit} {lines[row]}, {finding}")

    def _look_for_codes_in_returns(self, key: str, values: Floats, lines: Ints, kind: str) -> None:
        if values.min() >= -0.98:
            return
        # A code may stand as it is, or have been read as a percentage.
        is_code = np.isin(values, _SENTINELS) | np.isin((100 * values).round(6), _SENTINELS[1:])
        if is_code.any():
            row = int(is_code.argmax())
            code = values[row] if values[row] in _SENTINELS else 100 * values[row]
            finding = f"looks like a code for a gap; if it is, add --gap-code {code:g}"
            self._warn("code", key, f"{code:g} on {self._unit} {lines[row]} {finding}")
            return
        row = int(values.argmin())
        if kind == "return" and values[row] < -1 and not self._seems_of_another_kind(key):
            finding = "is a loss of over 100%; check it, and whether these are percentages or log returns"
            self._warn("ruin", key, f"the return {values[row]:g} on {self._unit} {lines[row]} {finding}")

    def see(self, key: str, values: Floats, times: Ints | None, lines: Ints, kind: str, differences: bool) -> None:
        """Look at the next values of one series."""
        self._check_the_kind(key, values, kind, differences)
        if kind == "price" or differences:
            self._look_for_codes_in_levels(key, values, lines, kind)
        elif kind in ("return", "log-return"):
            self._look_for_codes_in_returns(key, values, lines, kind)
        if kind == "price":
            self._check_prices(key, values, times, lines)

    def _check_the_kind(self, key: str, values: Floats, kind: str, differences: bool) -> None:
        opening = self._openings.get(key, values[:0])
        if opening is None:
            return
        opening = np.concatenate([opening, values[:_MOST_TO_JUDGE]])
        self._openings[key] = opening if len(opening) < 50 else None
        finding = contradiction(opening, kind, differences)
        if finding:
            self._warn(finding, key, finding)

    def _check_prices(self, key: str, values: Floats, times: Ints | None, lines: Ints) -> None:
        """Look for an unadjusted split, and for a date that comes twice."""
        earlier, last_time = self._last.get(key, (values[:0], _NO_DATE))
        prices = np.concatenate([earlier, values])
        at = _split(prices)
        if at is not None and at >= len(earlier):
            self._warn(
                "split",
                key,
                f"the jump from {prices[at - 1]:g} to {prices[at]:g} on {self._unit} {lines[at - len(earlier)]} "
                "looks like an unadjusted split; if it is one, use adjusted prices",
            )
        self._last[key] = prices[-_CONTEXT:].copy(), _NO_DATE if times is None else int(times[-1])
        if times is None:
            return
        is_repeat = np.diff(times, prepend=last_time) == 0
        if is_repeat.any() and not (times % DAY).any():
            row = is_repeat.argmax()
            self._repeated_dates += int(is_repeat.sum())
            self._warn("repeat", key, f"the date {describe_time(times[row])} is repeated on {self._unit} {lines[row]}")

    def warnings(self) -> list[str]:
        found = []
        for topic, example in self._examples.items():
            text = example
            if topic == "repeat":
                text += f" (repeats in all: {self._repeated_dates:,}); each row counts as a tick"
            text += "."
            others = len(self._keys_by_topic[topic]) - 1
            if others:
                text += f" Likewise for {others:,} more series."
            found.append(text)
        return found
