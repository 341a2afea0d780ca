"""Why a stream has no limit, and which setting would help. Silence must never look like safety."""

import functools
import re

_PLAIN_INDEX = 'Set tail_index = "hill", which always gives one.'
_BY_STATUS = {
    "warming_up": 'Too few of its values have moved for the filter. Set filter = "none", or lower warmup.',
    "too_few_losses": "Its window holds too few losses. Lengthen window, or raise k.",
    "threshold_not_positive": "Hardly any of its losses are above zero. Check kind and tail, or set drift = true.",
    "tail_not_heavy": f"Its tail index is below zero. {_PLAIN_INDEX}",
    "tied_tail": f"Its largest losses are tied. {_PLAIN_INDEX}",
    "no_rho": f"There is no estimate of rho. {_PLAIN_INDEX}",
    "overflow": "Its limit is beyond floating point. Lower levels, or k.",
    "out_of_range": (
        "Its estimate is implausibly high, so only a move far beyond any yet seen would alert. "
        "Lower k, or watch bars with horizons."
    ),
}
# Finds the codes in a status that are about VaR, or about the whole row.
_OF_A_LIMIT = re.compile(r"(?:^|; )(?:var(?:_[\d.]+)?: )?(\w+)(?=;|$)")


def advice_for(status_name: str) -> str:
    return _BY_STATUS[status_name]


@functools.lru_cache(maxsize=4096)
def why_no_limit(status: str) -> str | None:
    """Return advice for a row with this status, or None if the row has every limit or is only warming up."""
    found = _OF_A_LIMIT.findall(status)
    if "warming_up" in found and "unchanged_run" not in found:
        return None
    return next((_BY_STATUS[name] for name in found if name in _BY_STATUS), None)
