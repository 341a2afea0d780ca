"""One book's state, and a valuation's way through it.

The engine's stream runs on the book's gain as a share of its gross, and its rows are then turned into money. So the
window needs valuing afresh only when the keys' weights change: by a trade, or as prices move apart.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from monitor.books import remarks
from monitor.books.exposure import Exposure
from monitor.books.factors import Factors
from monitor.books.past import LEAD_IN, Past
from monitor.books.positions import Holdings, Positions
from monitor.clock import NO_TIME
from monitor.compiled.arrays import Flags, Floats
from monitor.engine.batch.rows import Remark
from monitor.engine.definitions import columns
from monitor.engine.definitions.state import Stream
from monitor.engine.lifecycle.adjustment import Adjustment
from monitor.engine.lifecycle.driving import take_one
from monitor.engine.lifecycle.revaluation import Change, in_window, replace_past, standardised, sum_of
from monitor.engine.loop.bad_prints import FEW_TICKS
from monitor.settings.monitor import SEVERITIES

# The window is valued afresh once the weights' drift could be this share of the book's volatility.
_MOST_DRIFT = 0.1
_MOST_LOSERS = 5


class Valued(NamedTuple):
    """A row in the stream's own unit, and what that unit is worth."""

    numbers: list[float]
    codes: bytes
    time: int
    gross_before: float  # for the loss and its limits
    gross_after: float  # for the estimates
    remark: Remark


def _with_note(codes: bytes, note: int) -> bytes:
    return bytes([note]) + codes[1:]


class BookState:
    def __init__(self, stream: Stream, positions: Positions) -> None:
        self.stream = stream
        stream.accrues = False  # it is a return
        self.factors = Factors()
        self.past = Past(stream.plan.settings)
        self.valued_at: Floats = np.empty(0)  # the weights that the stream's window has
        self.last_time = NO_TIME
        self.rows_in_doubt = 0  # since a wild move of the whole book
        self.absent: Flags = np.empty(0, bool)  # from the last valuation
        self.lay_out(positions)

    @property
    def positions(self) -> Positions:
        return self.holdings.positions

    def lay_out(self, positions: Positions) -> None:
        """Take these positions, or the same ones once the factors have changed. The window is left as it is."""
        self.holdings = Holdings(positions, self.factors)
        self.exposure = self.holdings.at(self.factors.price)

    def add_keys(self, names: Sequence[str]) -> None:
        if names:
            self.factors.add(names)
            self.past.widen(len(names))
            self.valued_at = np.pad(self.valued_at, (0, len(names)))
            self.absent = np.pad(self.absent, (0, len(names)))
            self.lay_out(self.positions)

    def trial(self, stream: Stream) -> Self:
        """Return a copy with a stream of its own, to try positions on. It shares the rows, so give it no prices."""
        other = copy.copy(self)
        other.stream = stream
        other.factors = self.factors.copy()
        other.past = copy.copy(self.past)
        return other

    def hold(self, positions: Positions, new_keys: Sequence[str]) -> None:
        """Take these positions, as if traded at the last valuation's prices. If this raises, nothing has changed."""
        places = self.factors.places
        absolute = set(self.factors.named(self.factors.is_absolute))
        switching = sorted(key for key in absolute ^ positions.absolute_keys if key in positions.kinds_of_moves)
        self._switch_kind_of_moves([places[key] for key in switching if key in places])
        self.add_keys(new_keys)
        for key in set(switching).intersection(new_keys):
            self.factors.switch_kind_of_moves(self.factors.places[key])
        had_proxies = self.holdings.proxies
        self.lay_out(positions)
        is_the_same = np.array_equal(self.exposure.weights, self.valued_at) and had_proxies == self.holdings.proxies
        if switching or not is_the_same:
            self.stream.doubt.ticks_left = 0  # it was another book's
            self._revalue("another")

    def adjust(self, place: int, adjustment: Adjustment) -> None:
        """Requote a key after a split or a roll. A split changes how many are held, and not what they are worth."""
        factors = self.factors
        factors.requote(place, adjustment)
        self.stream.doubt.ticks_left = 0  # no way back can be told across it
        self.lay_out(self.positions.after_split(factors.names[place], adjustment.split))
        if factors.is_absolute[place] and adjustment.split != 1:
            self.past.moves[:, place] /= adjustment.split
            self._revalue("another")  # its gross is in another unit

    def _switch_kind_of_moves(self, places: Sequence[int]) -> None:
        """Make these keys absolute if they are relative, and the other way round."""
        if not places:
            return
        past = self.past
        moves = past.moves.copy()
        for place in places:
            moves[:, place] = self.factors.other_kind_of_moves(place, moves[:, place])
        past.load(moves, past.seasons, past.times, past.earlier)
        for place in places:
            self.factors.switch_kind_of_moves(place)

    def now(self) -> Valued:
        """Return the estimates for the next valuation."""
        gross = self.exposure.gross
        ((numbers, codes, _),) = take_one(self.stream, math.nan, NO_TIME)
        codes, remark = self._remark_on(numbers, _with_note(codes, columns.TAKEN), [], None)
        return Valued(numbers, codes, self.last_time, gross, gross, remark)

    def value(self, prices: Floats, time: int) -> Valued:
        """Make one valuation. `prices` has one for each key, or NaN. They are positive where returns are needed."""
        factors = self.factors
        stream = self.stream
        self._switch_kind_of_moves(np.flatnonzero((prices <= 0) & ~factors.is_absolute).tolist())
        self.absent = np.isnan(prices)
        self.last_time = max(time, self.last_time)
        undone = self._undo_bad_prints(prices)
        before = self.exposure
        prices_before = factors.price
        is_used = remarks.keys_in_use(self.holdings, before)
        was_riskless = self._is_riskless()
        is_opening = bool(np.isnan(prices_before).all())

        # The stream itself watches a lone leg, just as it would that leg's returns.
        watched = (~is_used | (np.count_nonzero(is_used) > 1)) & stream.takes_back
        rows_so_far = self.past.earlier + len(self.past) + (not is_opening)
        moves = factors.move_to(prices, rows_so_far, watched)
        felt, has_moved = self._with_proxies_now(moves, prices_before)
        has_a_loss = bool((has_moved & (before.weights != 0)).any())
        gain = before.gains(felt[np.newaxis]).item() if has_a_loss else math.nan
        self.exposure = self.holdings.at(factors.price)
        numbers, codes, before = self._feed(gain, time, before, prices_before)

        if stream.note == columns.UNDONE:
            moves = factors.compounded(np.vstack([self.past.take_back(self.rows_in_doubt), moves]))
            felt = moves
            factors.ticks_left[:] = 0
        if not is_opening and not self.absent.all():
            self.past.append(moves, stream.factor if has_a_loss else 1.0, time)
            self.rows_in_doubt += 1
        if stream.note == columns.PACE_CHANGED:
            self._follow_new_pace()
        codes = self._follow_weights(numbers, codes)
        if not has_a_loss:
            codes = _with_note(codes, columns.FIRST_VALUE if is_opening and not self.absent.all() else columns.SKIPPED)
        if was_riskless and not (self.absent & is_used).any():
            self._judge_against_nothing(numbers)
        losses = -before.gains_by_leg(felt[np.newaxis])[0] if numbers[columns.ALERTS] else None
        codes, remark = self._remark_on(numbers, codes, undone, losses)
        return Valued(numbers, codes, time, before.gross, self.exposure.gross, remark)

    def contributions(self) -> Floats:
        """Return each leg's share of the book's losses on its k worst valuations, as the filter ranks them."""
        stream = self.stream
        moves = self._past_with_proxies()
        losses = -self.exposure.gains(moves)
        values = standardised(stream, losses / self.past.seasons)
        rows = in_window(stream, values, self.past.times)
        worst = rows[np.argsort(-values[rows], kind="stable")[: stream.measures.sample.tails[0].k]]
        worst = worst[values[worst] > 0]
        if not len(worst):
            return np.where(self.holdings.amounts != 0, np.nan, 0.0)
        parts = -self.exposure.summed_by_leg(moves[worst], values[worst] / losses[worst])
        return np.asarray(parts / sum_of(parts) + 0.0)

    def _with_proxies_now(self, moves: Floats, prices_before: Floats) -> tuple[Floats, Flags]:
        """Return a valuation's moves with proxies standing in for legs that had no price, and which keys had a tick."""
        moves = moves.copy()
        has_moved = ~self.absent
        for leg, proxy in self.holdings.proxies:
            if np.isnan(prices_before[leg]):
                moves[leg] = moves[proxy]
                has_moved[leg] = has_moved[proxy]
        return moves, has_moved

    def _past_with_proxies(self) -> Floats:
        """Return the window's moves, with each proxy's standing in until its leg was first priced."""
        moves = self.past.moves
        for leg, proxy in self.holdings.proxies:
            unlisted = int(min(self.factors.listed_at[leg] - self.past.earlier, len(moves)))
            if unlisted > 0:
                moves = moves if moves.flags.owndata else moves.copy()
                moves[:unlisted, leg] = self.past.moves[:unlisted, proxy]
        return moves

    def _follow_new_pace(self) -> None:
        """Do to the past what the stream has done to its window, or the next trade would bring the old scale back."""
        change = self.stream.pace_change
        if not self.stream.filter.active:
            self.past.forget()
            return
        older = max(len(self.past) - change.ticks, 0)
        self.past.moves[:older] *= change.ratio
        if not change.is_faster:
            self.past.seasons[older:] = 1  # their gaps were taken for closures

    def _revalue(self, change: Change) -> None:
        self.valued_at = self.exposure.weights
        losses = -self.exposure.gains(self._past_with_proxies()) / self.past.seasons + 0.0
        replace_past(self.stream, losses, self.past.times, change)

    def _follow_weights(self, numbers: list[float], codes: bytes) -> bytes:
        """Value the window afresh if the weights call for it. This updates a row's numbers, and returns its codes."""
        has_a_new_leg = bool(((self.exposure.weights != 0) != (self.valued_at != 0)).any())
        if not (has_a_new_leg or self._has_drifted()):
            return codes
        self._revalue("another" if has_a_new_leg else "drifted")
        plan = self.stream.plan
        ((fresh, fresh_codes, _),) = take_one(self.stream, math.nan, NO_TIME)
        of_the_tick = {"loss", "season", "fall_once_in_seconds", *plan.limit_columns, *plan.breach_columns}
        for name in plan.places.keys() - of_the_tick:
            numbers[plan.places[name]] = fresh[plan.places[name]]
        return _with_note(fresh_codes, codes[0])

    def _has_drifted(self) -> bool:
        stream = self.stream
        weights = self.exposure.weights
        # A price that is in doubt may have put the weights far out.
        is_in_doubt = stream.doubt.ticks_left or self.factors.ticks_left[weights != 0].any()
        if is_in_doubt or (weights == self.valued_at).all():
            return False
        drift = sum_of(np.abs(weights - self.valued_at) * np.sqrt(self.factors.variance))
        mean_size = stream.window.size / max(stream.measures.sample.n, 1)
        volatility = stream.filter.volatility if stream.filter.active else mean_size
        return drift > max(_MOST_DRIFT * volatility, 1e-14)

    def _undo_bad_prints(self, prices: Floats) -> list[str]:
        """Take out the bad prints that these prices show, and return the keys in use among them."""
        factors = self.factors
        if not factors.ticks_left.any():
            return []
        undone = factors.back_from_bad_prints(prices)
        if not len(undone):
            return []
        for place in undone.tolist():
            self.past.moves[-int(factors.rows_in_doubt[place]) :, place] = 0
        factors.take_back(undone)
        self.exposure = self.holdings.at(factors.price)
        used = undone[remarks.keys_in_use(self.holdings, self.exposure)[undone]]
        if len(used):
            self._revalue("mended")
        return [factors.names[place] for place in used.tolist()]

    def _feed(
        self, gain: float, time: int, before: Exposure, prices_before: Floats
    ) -> tuple[list[float], bytes, Exposure]:
        """Give the stream the book's gain. Return its row, and the exposure that the row's loss began from."""
        stream = self.stream
        factors = self.factors
        # The stream takes differences, so these two say what its loss is since the last tick, and since the doubt.
        stream.last_value = 0.0
        before_the_doubt = before
        if stream.doubt.ticks_left:
            then = factors.price_before_the_books_doubt
            before_the_doubt = self.holdings.at(then)
            moves = factors.moves_between(then, factors.price)
            stream.doubt.value = gain - self.holdings.gain_between(then, factors.price, moves)
        stream.fall.worth = before.gross or 1.0
        for trigger, rule in zip(stream.triggers, stream.plan.rules, strict=True):
            if rule.above is not None:
                gross = self.exposure.gross if rule.is_on_estimate else before.gross
                trigger.amount = rule.above / (gross or 1e-300)
        ((numbers, codes, _),) = take_one(stream, gain, time)
        if stream.doubt.ticks_left == FEW_TICKS and not math.isnan(gain):
            factors.price_before_the_books_doubt = prices_before.copy()
            self.rows_in_doubt = 0
        return numbers, codes, before_the_doubt if stream.note == columns.UNDONE else before

    def _is_riskless(self) -> bool:
        """Tell whether the legs move, and have always cancelled. Legs that stand still are stale instead."""
        if self.stream.largest or len(self.past) < self.stream.warmup:
            return False
        is_held = self.holdings.amounts != 0
        is_used = remarks.keys_in_use(self.holdings, self.exposure)
        is_whole = self.exposure.is_valued[is_held].all()
        return bool(is_held.any() and is_whole and (self.factors.moves[is_used] >= LEAD_IN).all())

    def _judge_against_nothing(self, numbers: list[float]) -> None:
        """Judge the loss of a perfect hedge. Its limits are zero, so its first loss crosses every one."""
        plan = self.stream.plan
        has_lost = numbers[columns.LOSS] > 0
        for limit, breach in zip(plan.limit_columns, plan.breach_columns, strict=True):
            numbers[plan.places[limit]] = 0.0
            numbers[plan.places[breach]] = float(has_lost)
        rules = [place for place, rule in enumerate(plan.rules) if rule.above is None]
        if has_lost and rules and not numbers[columns.ALERTS]:
            numbers[columns.RULE] = max(rules, key=lambda place: SEVERITIES.index(plan.rules[place].gravity))
            numbers[columns.ALERTS] = 1
            numbers[columns.RULE_LIMIT] = 0.0
            numbers[columns.PROBABILITY] = math.nan
            numbers[columns.BY_DEFAULT] = self.stream.has_default_rules

    def _remark_on(
        self, numbers: list[float], codes: bytes, undone: list[str], losses: Floats | None
    ) -> tuple[bytes, Remark]:
        """Finish a row: return its codes, and what it has to say of its legs. `losses` are theirs, if it alerts."""
        plan = self.stream.plan
        troubles = remarks.troubles(self.factors, self.past, self.holdings, self.exposure, self.absent)
        parts = remarks.as_status(troubles | {"bad_print_undone": undone})
        holds_any = self.holdings.amounts.any()
        if not holds_any or self._is_riskless():
            for name in plan.measure_columns:
                numbers[plan.places[name]] = 0.0
            note = columns.FIRST_VALUE if codes[0] == columns.FIRST_VALUE else columns.TAKEN
            codes = _with_note(bytes(len(codes)), note)
            parts.insert(0, "hedged" if holds_any else "no_positions")
        losers = {}
        if losses is not None:
            numbers[columns.VALUE] = sum_of(self.exposure.values)
            gravest = np.argsort(-losses, kind="stable")[:_MOST_LOSERS].tolist()
            losers = {self.factors.names[leg]: float(losses[leg]) for leg in gravest if losses[leg] > 0}
        return codes, Remark("; ".join(parts), losers)
