"""One book's state, and a valuation's way through it.

The engine's stream runs on the book's return on its gross value, and its rows are then turned into money. So the
window needs valuing afresh only when the legs' weights change: by a trade, or as prices move apart.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from monitor.books.legs import Legs
from monitor.books.past import LEAD_IN, Past
from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Floats
from monitor.engine.batch.rows import Remark
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import Stream
from monitor.engine.filters.volatility import LONGEST_LIVE_RUN
from monitor.engine.lifecycle.driving import take_one
from monitor.engine.lifecycle.revaluation import Change, in_window, replace_past, standardised, sum_of, weighted_sums
from monitor.engine.loop.bad_prints import FEW_TICKS
from monitor.settings.monitor import SEVERITIES

# The window is valued afresh once the weights' drift could be this share of the book's volatility.
_MOST_DRIFT = 0.1
_MOST_LOSERS, _MOST_NAMED = 5, 20
_LEAST_HISTORY = 0.95  # of the window, below which a leg is named


class Valued(NamedTuple):
    """A row in the stream's own unit, and what that unit is worth."""

    numbers: list[float]
    codes: bytes
    time: int
    gross_before: float  # for the loss and its limits
    gross_after: float  # for the estimates
    remark: Remark


class BookState:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.legs, self.past = stream, Legs(), Past(stream.plan.settings)
        stream.accrues = False  # it is a return
        self.valued_at: Floats = np.empty(0)  # the weights that the stream's window has
        self.last_time = NO_TIME
        self.rows_in_doubt = 0  # since a wild move of the whole book
        self.absent: Flags = np.empty(0, bool)  # from the last valuation

    def add_legs(self, names: Sequence[str]) -> None:
        if names:
            self.legs.add(names)
            self.past.widen(len(names))
            self.valued_at, self.absent = np.pad(self.valued_at, (0, len(names))), np.pad(self.absent, (0, len(names)))

    def trial(self, stream: Stream) -> Self:
        """A copy with a stream of its own, to try positions on. It shares the rows, and so must take no prices."""
        other = copy.copy(self)
        other.stream, other.legs, other.past = stream, self.legs.copy(), copy.copy(self.past)
        return other

    def hold(self, quantities: Mapping[str, float], multipliers: Mapping[str, float]) -> None:
        """As if traded at the last valuation's prices. All must be legs already."""
        legs = self.legs
        legs.quantity = np.zeros(len(legs))
        legs.quantity[[legs.places[name] for name in quantities]] = list(quantities.values())
        legs.multiplier[[legs.places[name] for name in multipliers]] = list(multipliers.values())
        weights, _ = self._weights()
        if not np.array_equal(weights, self.valued_at):
            self.stream.doubt.ticks_left = 0  # it was another book's
            self._revalue(weights, "another")

    def now(self) -> Valued:
        """The estimates for the next valuation."""
        _, gross = self._weights()
        ((numbers, codes, _),) = take_one(self.stream, math.nan, NO_TIME)
        return self._finished(numbers, bytes([columns.TAKEN]) + codes[1:], self.last_time, gross, gross, [], None)

    def value(self, prices: Floats, time: int) -> Valued:
        """`prices` has one for each leg, or NaN."""
        legs, stream = self.legs, self.stream
        is_held, self.absent, self.last_time = legs.quantity != 0, np.isnan(prices), max(time, self.last_time)
        undone = self._undo_bad_prints(prices)
        exposures, prices_before = legs.exposures(), legs.price
        weights, gross = self._weights()
        was_riskless = self._is_riskless(weights)
        is_opening = np.isnan(prices_before).all()
        # The stream itself watches a lone leg, just as it would that leg's returns.
        watched = (~is_held | (np.count_nonzero(is_held) > 1)) & stream.takes_back
        returns = legs.move_to(prices, self.past.earlier + len(self.past) + (not is_opening), watched)
        has_a_loss = bool((~self.absent & (weights != 0)).any())
        change = float(weighted_sums(returns[np.newaxis], weights)[0]) if has_a_loss else math.nan

        weights_after, gross_after = self._weights()
        numbers, codes, gross = self._feed(change, time, gross, gross_after, prices_before)
        if stream.note == columns.UNDONE:
            returns = (1 + self.past.take_back(self.rows_in_doubt)) * (1 + returns) - 1
            exposures = np.nan_to_num(legs.quantity * legs.multiplier * legs.price_before_the_books_doubt)
            legs.ticks_left[:] = 0
        if not is_opening and not self.absent.all():
            self.past.append(returns, stream.factor if has_a_loss else 1.0, time)
            self.rows_in_doubt += 1
        if stream.note == columns.PACE_CHANGED:
            self._follow_new_pace()
        has_a_new_leg = bool(((weights_after != 0) != (self.valued_at != 0)).any())
        if has_a_new_leg or self._has_drifted(weights_after):
            self._revalue(weights_after, "another" if has_a_new_leg else "drifted")
            codes = self._with_fresh_estimates(numbers, codes)
        if not has_a_loss:
            codes = (
                bytes([columns.FIRST_VALUE if is_opening and not self.absent.all() else columns.SKIPPED]) + codes[1:]
            )
        if was_riskless and not (self.absent & is_held).any():
            self._judge_against_nothing(numbers)
        losses = -exposures * returns if numbers[columns.ALERTS] else None
        return self._finished(numbers, codes, time, gross, gross_after, undone, losses)

    def contributions(self) -> Floats:
        """Each leg's share of the book's losses on its k worst valuations, as the filter ranks them."""
        weights, past, stream = self._weights()[0], self.past, self.stream
        losses = -weighted_sums(past.returns, weights)
        values = standardised(stream, losses / past.factors)
        rows = in_window(stream, values, past.times)
        worst = rows[np.argsort(-values[rows], kind="stable")[: stream.measures.sample.tails[0].k]]
        worst = worst[values[worst] > 0]
        if not len(worst):
            return np.where(weights != 0, np.nan, 0.0)
        parts = -weights * (past.returns[worst] * (values[worst] / losses[worst])[:, np.newaxis]).sum(axis=0)
        return np.asarray(parts / sum_of(parts) + 0.0)

    def _follow_new_pace(self) -> None:
        """Do to the past what the stream has done to its window, or the next trade would bring the old scale back."""
        change = self.stream.pace_change
        if not self.stream.filter.active:
            self.past.forget()
            return
        older = max(len(self.past) - change.ticks, 0)
        self.past.returns[:older] *= change.ratio
        if not change.is_faster:
            self.past.factors[older:] = 1  # their gaps were taken for closures

    def _weights(self) -> tuple[Floats, float]:
        """Also the gross value, of which they are shares."""
        exposures = self.legs.exposures()
        gross = sum_of(np.abs(exposures))
        return exposures / (gross or 1), gross

    def _revalue(self, weights: Floats, change: Change) -> None:
        past, self.valued_at = self.past, weights
        losses = -weighted_sums(past.returns, weights) / past.factors + 0.0
        replace_past(self.stream, losses, past.times, change)

    def _with_fresh_estimates(self, numbers: list[float], codes: bytes) -> bytes:
        """Updates the numbers, and returns the codes."""
        plan, ((fresh, fresh_codes, _),) = self.stream.plan, take_one(self.stream, math.nan, NO_TIME)
        of_the_tick = {"loss", "season", "fall_once_in_seconds", *plan.limit_columns, *plan.breach_columns}
        for name in plan.places.keys() - of_the_tick:
            numbers[plan.places[name]] = fresh[plan.places[name]]
        return codes[:1] + fresh_codes[1:]

    def _has_drifted(self, weights: Floats) -> bool:
        """A price that is in doubt may have put the weights far out."""
        legs, stream = self.legs, self.stream
        if stream.doubt.ticks_left or (weights == self.valued_at).all() or legs.ticks_left[weights != 0].any():
            return False
        drift = sum_of(np.abs(weights - self.valued_at) * np.sqrt(legs.variance))
        mean_size = stream.window.size / max(stream.measures.sample.n, 1)
        volatility = stream.filter.volatility if stream.filter.active else mean_size
        return drift > max(_MOST_DRIFT * volatility, 1e-14)

    def _undo_bad_prints(self, prices: Floats) -> list[str]:
        """A leg's return then runs from before the print, and the window is as if that had never come."""
        legs = self.legs
        if not legs.ticks_left.any() or not len(undone := legs.back_from_bad_prints(prices)):
            return []
        for leg in undone.tolist():
            self.past.returns[-int(legs.rows_in_doubt[leg]) :, leg] = 0
        legs.take_back(undone)
        held = undone[legs.quantity[undone] != 0]
        if len(held):
            self._revalue(self._weights()[0], "mended")
        return [legs.names[leg] for leg in held.tolist()]

    def _feed(
        self, change: float, time: int, gross: float, gross_after: float, prices_before: Floats
    ) -> tuple[list[float], bytes, float]:
        """Also the gross value that the loss is a share of."""
        stream, legs, doubt = self.stream, self.legs, self.stream.doubt
        # The stream takes differences, so these two say what its loss is since the last tick, and since the doubt.
        stream.last_value, gross_then = 0.0, 0.0
        if doubt.ticks_left:
            units, then = legs.quantity * legs.multiplier, legs.price_before_the_books_doubt
            gross_then = sum_of(np.nan_to_num(np.abs(units) * then))
            doubt.value = change - sum_of(np.nan_to_num(units * (legs.price - then))) / (gross_then or 1)
        stream.fall.worth = gross
        for trigger, rule in zip(stream.triggers, stream.plan.rules, strict=True):
            if rule.above is not None:
                trigger.amount = rule.above / ((gross_after if rule.is_on_estimate else gross) or 1e-300)
        ((numbers, codes, _),) = take_one(stream, change, time)
        if doubt.ticks_left == FEW_TICKS and not math.isnan(change):
            legs.price_before_the_books_doubt, self.rows_in_doubt = prices_before.copy(), 0
        return numbers, codes, gross_then if stream.note == columns.UNDONE else gross

    def _is_riskless(self, weights: Floats) -> bool:
        """Legs that move, and have always cancelled. Legs that stand still are stale instead."""
        legs, stream, is_held = self.legs, self.stream, weights != 0
        if stream.largest or len(self.past) < stream.warmup:
            return False
        is_whole = np.array_equal(is_held, legs.quantity != 0)
        return bool(is_held.any() and is_whole and (legs.moves[is_held] >= LEAD_IN).all())

    def _judge_against_nothing(self, numbers: list[float]) -> None:
        """The limits of a perfect hedge are zero, so its first loss crosses every one."""
        plan, loss, count = self.stream.plan, numbers[columns.LOSS], len(self.stream.layout.limits)
        numbers[columns.FIRST_LIMIT : columns.FIRST_LIMIT + 2 * count] = [0.0] * count + [float(loss > 0)] * count
        rules = [place for place, rule in enumerate(plan.rules) if rule.above is None]
        if loss > 0 and rules and not numbers[columns.ALERTS]:
            numbers[columns.RULE] = max(rules, key=lambda place: SEVERITIES.index(plan.rules[place].gravity))
            numbers[columns.ALERTS], numbers[columns.RULE_LIMIT] = 1, 0.0
            numbers[columns.PROBABILITY] = math.nan
            numbers[columns.BY_DEFAULT] = self.stream.has_default_rules

    def _finished(
        self,
        numbers: list[float],
        codes: bytes,
        time: int,
        before: float,
        after: float,
        undone: list[str],
        losses: Floats | None,
    ) -> Valued:
        legs, plan = self.legs, self.stream.plan
        is_held, is_missing = legs.quantity != 0, np.isnan(legs.price)
        is_late = legs.listed_at > self.past.earlier + LEAD_IN + (1 - _LEAST_HISTORY) * len(self.past)
        troubles = {
            "missing": is_held & is_missing,
            "stale": is_held & ~is_missing & (self.absent | (legs.unchanged > LONGEST_LIVE_RUN)),
            "short_history": is_held & ~is_missing & is_late,
        }
        named = {
            name: [legs.names[leg] for leg in np.flatnonzero(flags)] for name, flags in troubles.items() if flags.any()
        }
        parts = [f"{name}: {_listed(names)}" for name, names in (named | {"bad_print_undone": undone}).items() if names]
        if not is_held.any() or (not self.stream.largest and self._is_riskless(self._weights()[0])):
            for name in plan.measure_columns:
                numbers[plan.places[name]] = 0.0
            codes = bytes([codes[0] * (codes[0] == columns.FIRST_VALUE)]) + bytes(len(codes) - 1)
            parts.insert(0, "hedged" if is_held.any() else "no_positions")
        losers = {}
        if losses is not None:
            numbers[columns.VALUE] = sum_of(legs.exposures())
            gravest = np.argsort(-losses, kind="stable")[:_MOST_LOSERS].tolist()
            losers = {legs.names[leg]: float(losses[leg]) for leg in gravest if losses[leg] > 0}
        return Valued(numbers, codes, time, before, after, Remark("; ".join(parts), losers))


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
