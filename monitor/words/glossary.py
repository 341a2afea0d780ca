"""A plain name and a line of explanation for each measure and status."""

import re
from typing import NamedTuple

from monitor.words.wording import percent


class Term(NamedTuple):
    name: str
    meaning: str


def _weighted(name: str) -> Term:
    return Term(name, "The mean of the losses beyond VaR, with weights that express an appetite for risk.")


MEASURES = {
    "var": Term("Value at risk", "The limit. At 99%, one tick in a hundred should lose more."),
    "cvar": Term("Expected shortfall", "The mean loss of the ticks that go beyond VaR."),
    "xes": Term("Expectile shortfall", "A shortfall that also weighs gains. It may lie below VaR."),
    "var_pot": Term("VaR, Pareto fit", "A second opinion on VaR, which also suits a light tail."),
    "cvar_pot": Term("Shortfall, Pareto fit", "A second opinion on expected shortfall."),
    "tgv": Term("Tail spread", "How far apart two losses beyond VaR usually lie. It is no limit."),
    "expectile": Term("Expectile", "A limit that weighs the size of the losses beyond it, not their number."),
    "cvar_composite": Term("Shortfall by expectiles", "Expected shortfall, estimated by way of expectiles."),
    "matching_level": Term("Matching level", "The level at which the expectile equals this VaR."),
    "gini_shortfall": Term("Gini shortfall", "Expected shortfall, plus a margin for the tail's spread."),
    "tail_moment": Term("Tail moment", "The mean of a power of the losses beyond VaR."),
    "cvar_lambda": Term("VaR and shortfall, blended", "A weighted mean of VaR and expected shortfall."),
    "glue_var": Term("GlueVaR", "A blend of VaR and of the shortfalls at two levels."),
    "stop_loss": Term("Stop-loss premium", "The mean cost, each tick, of insuring all beyond VaR."),
    "tail_variance": Term("Tail variance", "The variance of the losses beyond VaR."),
    "tail_sd": Term("Shortfall with a margin", "Expected shortfall, plus the tail's standard deviation."),
    "tail_skewness": Term("Tail skewness", "How lopsided the losses beyond VaR are."),
    "tail_quantile": Term("Tail quantile", "A quantile of the losses beyond VaR."),
    "tail_tvar": Term("Far-tail shortfall", "The mean of the worst part of the losses beyond VaR."),
    "proportional_hazard": _weighted("Proportional hazard"),
    "dual_power": _weighted("Dual power"),
    "maxminvar": _weighted("MaxMinVaR"),
    "minmaxvar": _weighted("MinMaxVaR"),
    "gini_principle": _weighted("Gini principle"),
    "denneberg": _weighted("Denneberg principle"),
    "exponential": _weighted("Exponential distortion"),
    "logarithmic": _weighted("Logarithmic distortion"),
    "square_root": _weighted("Square-root distortion"),
    "s_inverse": _weighted("Inverse-S distortion"),
    "wang_transform": _weighted("Wang transform"),
    "beta_transform": _weighted("Beta transform"),
}
OWN_MEASURE = _weighted("Own distortion")

STATUSES = {
    "ok": Term("ok", "Every estimate exists."),
    "corrected": Term("bias corrected", "The fit's known bias has been taken out."),
    "uncorrected": Term("plain fit", "Correcting its bias would be unsafe on these losses, as is usual."),
    "ties_left_out": Term("ties left out", "Pairs of equal losses were passed over."),
    "warming_up": Term("warming up", "Too few ticks have come for a limit."),
    "too_few_losses": Term("too few losses", "The window is too short for a tail of this size."),
    "threshold_not_positive": Term("hardly any losses", "Too few values are losses to make a tail."),
    "tail_too_heavy": Term("tail too heavy", "With a tail this heavy, the measure is infinite."),
    "tail_not_heavy": Term("tail not heavy", "The largest losses seem bounded, and the formula needs a heavy tail."),
    "tied_tail": Term("tied losses", "The largest losses are all but equal, so they show no shape."),
    "no_fit": Term("no fit", "No Pareto law fits the largest losses."),
    "no_rho": Term("bias unknown", "The rate at which the bias fades cannot be estimated."),
    "unstable_correction": Term("unstable correction", "Correcting the bias gave an impossible figure."),
    "overflow": Term("too large", "The figure is beyond what a computer's numbers hold."),
    "out_of_range": Term("implausible", "The figure would be far beyond any move yet seen."),
    "skipped_nan": Term("no value", "The last tick was empty, so the estimates stand."),
    "first_value": Term("first value", "A loss needs two values."),
    "unchanged_run": Term("standing still", "The value has stopped moving, so the limits stay as they were."),
    "pace_changed": Term("new pace", "Ticks now come far faster or slower, so the limits start from their new size."),
    "bad_print_undone": Term("bad print undone", "A wild move came straight back, and has been forgotten."),
    "open_bar": Term("bar still open", "The bar has alerted, and its loss may yet grow."),
    "missing": Term("no price", "These legs have had no price, so their risk is left out."),
    "stale": Term("stale price", "These legs stand at their last price."),
    "no_rate": Term("no exchange rate", "These keys have had no price, so the legs in their currency are left out."),
    "proxy": Term("proxy", "These legs are new, so their proxies' moves stand in for their past."),
    "unused_multiplier": Term(
        "unused multiplier", "These keys have a multiplier, but no position or price. Check their spelling."
    ),
    "short_history": Term("short history", "These legs are new, so their risk is understated."),
    "hedged": Term("fully hedged", "The legs have always cancelled, so any loss alerts."),
    "no_positions": Term("no positions", "The book holds nothing."),
}

_OF_A_MEASURE = re.compile(r"(?P<measure>.+?)(?:_(?P<level>0\.\d+))?: (?P<code>\w+)")


def measure_term(text: str) -> Term:
    """Return a measure's plain name and meaning, even if only another process has registered it."""
    name = "gini_shortfall" if re.fullmatch(r"cvar\s*\+.*", text) else text.partition(":")[0].strip()
    return MEASURES.get(name, OWN_MEASURE)


def measure_label(text: str) -> str:
    """Return a measure's plain name, followed by the text that names its columns."""
    return f"{measure_term(text).name} ({text})"


def status_in_words(status: str) -> list[str]:
    """Return a sentence or two for each thing that a row's status has to say. There is none for `ok`."""
    sentences = []
    for code, subjects in _subjects_by_code(status).items():
        name, meaning = STATUSES[code]
        heading = f"{', '.join(subjects)}: {name}" if subjects else name.capitalize()
        sentences.append(f"{heading}. {meaning}")
    return sentences


def _subjects_by_code(status: str) -> dict[str, list[str]]:
    """Return the codes in a status, each with the measures or the legs that it is about."""
    subjects: dict[str, list[str]] = {}
    for part in status.split("; "):
        code, _, legs = part.partition(": ")
        if code in STATUSES:
            subjects.setdefault(code, [])
            if legs:
                subjects[code].append(legs)
            continue
        found = _OF_A_MEASURE.fullmatch(part)
        if found and found["code"] in STATUSES:
            level = f" at {percent(float(found['level']))}" if found["level"] else ""
            subjects.setdefault(found["code"], []).append(found["measure"] + level)
    subjects.pop("ok", None)
    return subjects
