"""What a stream starts as."""

import functools
import math

import numpy as np

from monitor.clock import NO_TIME
from monitor.compiled.arrays import zeros
from monitor.compiled.compiler import address_of
from monitor.compiled.meanwhile import compile_meanwhile
from monitor.compiled.record import Records
from monitor.engine.definitions import state
from monitor.engine.definitions.plan import Plan
from monitor.engine.definitions.state import (
    NEVER,
    Bar,
    Chore,
    Clock,
    Drift,
    Fall,
    Filter,
    Level,
    PaceChange,
    Season,
    Stream,
    Surge,
    Trigger,
    Window,
)
from monitor.engine.estimating.measure_set import new_measure_set
from monitor.engine.estimating.tuning import k_rules, wants_rho
from monitor.engine.filters import blend, calibration, season
from monitor.engine.loop import chores
from monitor.engine.loop.tick_loop import NO_ROWS, advance
from monitor.engine.window import rings
from monitor.settings.monitor import SEVERITIES, Settings
from monitor.settings.values import nanoseconds

FIRST_TOP = 64


def _transform(settings: Settings) -> int:
    if settings.kind == "price":
        return state.LOG_CHANGE
    if settings.kind == "return":
        return state.COMPOUNDING
    return state.CHANGE if settings.differences else state.AS_GIVEN


def _chore(wanted: bool, given_period: int | None, usual_period: int) -> Chore:
    return Chore(due=0 if wanted else NEVER, period=given_period or usual_period, period_grows=not given_period)


def _ewma(active: bool, decay: float) -> Filter:
    return Filter(active=active, decay=decay, after_loss=1 - decay, after_gain=1 - decay, persistence=decay)


def _filter(settings: Settings) -> Filter:
    filter = _ewma(settings.filter_in_force != "none", settings.decay)  # GARCH, too, until its first fit
    if settings.filter_in_force == "blend":
        filter.blends = True
        filter.averages[:] = 1
        filter.weights = blend.FIRST_WEIGHTS
    return filter


def _clock() -> Clock:
    return Clock(last_time=NO_TIME, previous_time=NO_TIME)


def _levels(plan: Plan) -> Records[Level]:
    levels = Records(Level, len(plan.levels))
    for level, probability in zip(levels, plan.levels, strict=True):
        level.quantile = plan.estimates.index(("var", probability))
        calibration.start_level(level, probability, plan.settings)
    return levels


def _triggers(plan: Plan) -> Records[Trigger]:
    triggers = Records(Trigger, len(plan.rules))
    for trigger, rule in zip(triggers, plan.rules, strict=True):
        trigger.severity = SEVERITIES.index(rule.gravity)
        if rule.level is not None:
            trigger.estimate = plan.estimates.index((rule.measure, rule.level))
        if rule.once_in is not None:
            trigger.kind = state.LOSS_RARER
            trigger.amount = nanoseconds(rule.once_in)
        elif rule.above is not None:
            trigger.kind = state.ESTIMATE_ABOVE if rule.is_on_estimate else state.LOSS_ABOVE
            trigger.amount = rule.above
        else:
            trigger.kind = state.LOSS_BEYOND
    return triggers


@functools.lru_cache(maxsize=256)
def blank_stream(plan: Plan) -> Stream:
    """Return the empty stream of which every stream of this plan starts as a copy. It must not be changed."""
    # Making one compiles its measures, which takes about as long as compiling the loop that will run it.
    compile_meanwhile(advance, NO_ROWS)
    settings = plan.settings
    filtered = settings.filter_in_force != "none"
    seasonal = settings.season_in_force != "none"
    # A loss, such as a claim, is no move. It has no way back, and its size does not depend on the time since the last.
    has_moves = settings.kind != "loss" or settings.differences
    measures = new_measure_set(plan.requests, settings.method, settings.count)
    measures.sample.top = np.empty(FIRST_TOP)
    measures.sample.excess = np.empty(FIRST_TOP)
    quarters = season.QUARTER_HOURS if seasonal else 0

    stream = Stream(
        transform=_transform(settings),
        sign=1 if plan.tail == "upper" else -1,
        warmup=settings.warmup_in_force,
        span=plan.span,
        needs_positive=settings.kind == "price",
        needs_times=settings.needs_times,
        seasonal=seasonal,
        drifts=settings.drift,
        calibrates=settings.calibrate_in_force,
        takes_back=filtered and has_moves,
        follows_pace=has_moves,
        watches_estimates=any(rule.is_on_estimate for rule in plan.rules),
        watches_surges=plan.watches_surges,
        accrues=settings.kind == "pnl",
        has_default_rules=settings.rules is None,
        fall_rarity=math.nan,
        factor=1,
        last_value=math.nan,
        history_end=NO_TIME,
        clock=_clock(),
        pace_change=PaceChange(noticed=NO_TIME),
        filter=_filter(settings),
        season=Season(factor=1, hourly=1, quarter=-1, totals=zeros(quarters), days=zeros(quarters)),
        drift=Drift(last_loss=math.nan),
        surge=Surge(ratio=math.nan),
        fall=Fall(score=math.nan, loss=math.nan, span=math.nan, worth=1),
        window=Window(duration=settings.duration, pending=zeros(0), reserve=None),
        measures=measures,
        refit=_chore(settings.filter_in_force == "garch", settings.refit, chores.REFIT_PERIOD),
        tuning=_chore(wants_rho(measures) or bool(k_rules(measures)), settings.refresh, chores.TUNING_PERIOD),
        levels=_levels(plan),
        triggers=_triggers(plan),
        layout=plan.layout,
        plan=plan,
        one_tick=None,
    )
    # Under the other filters, the schedule stays as it was released.
    stream.tuning.is_staggered = stream.filter.blends and not settings.refresh
    if plan.span:
        stream.bar = Bar(worst=-math.inf, clock=_clock(), tick_filter=_ewma(True, settings.decay))
    if settings.filter_in_force == "garch":
        stream.refit.code = address_of(chores.refit_filter)
    if wants_rho(measures) and not k_rules(measures):
        stream.tuning.code = address_of(chores.tune_rho)
    rings.fill(stream, np.empty(0), np.empty(0), np.empty(0, np.int64))
    return stream
