"""Reading single settings that take more than one form."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from monitor.errors import SettingsError
from monitor.estimators.choose_k import RULES
from monitor.estimators.registry import parse_measure

LARGEST_WINDOW = 10_000_000
SMALLEST_WINDOW = 10
TICK = "tick"  # the horizon of single ticks
LONGEST_HORIZON = 15  # characters
_NANOSECONDS = {"ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9, "d": 86400 * 10**9}
_NANOSECONDS |= {"w": 7 * _NANOSECONDS["d"], "y": 8766 * _NANOSECONDS["h"]}
_DURATION = re.compile(rf"(\d{{1,15}}(?:\.\d+)?) ?({'|'.join(_NANOSECONDS)})")


def nanoseconds(duration: str) -> int:
    written = _DURATION.fullmatch(duration.strip().lower())
    if not written:
        raise ValueError(f"{duration!r} is not a duration such as '30d'; the units are {', '.join(_NANOSECONDS)}")
    span = round(float(written[1]) * _NANOSECONDS[written[2]])
    if not 0 < span <= 200 * _NANOSECONDS["y"]:
        raise ValueError(f"a duration must be above zero and at most 200 years, not {duration!r}")
    return span


def duration(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be a duration with its unit, such as '30s' or '5min', not {value!r}")
    nanoseconds(value)
    return value


def seconds(duration: str) -> float:
    return nanoseconds(duration) / 1e9


def address(value: Any) -> str:
    host, _, port = str(value).rpartition(":")
    is_host = host and "/" not in host and "," not in host
    is_port = port.isdecimal() and len(port) < 6 and int(port) < 2**16
    if not (is_host and is_port):
        raise ValueError(f"must be HOST:PORT, such as 127.0.0.1:9092, not {value!r}")
    return str(value)


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def secret(variable: str, purpose: str) -> str:
    """Read a secret. Secrets come from the environment alone, so that a configuration can be shared."""
    if not os.environ.get(variable):
        raise SettingsError(f"set the environment variable {variable} to {purpose}")
    return os.environ[variable]


def _number(value: Any) -> float:
    """Read a number, or the text of one. Anything else gives NaN."""
    try:
        return float(value) if isinstance(value, str | numbers.Real) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def window(value: Any) -> int | str:
    if isinstance(value, timedelta):
        value = f"{value / timedelta(milliseconds=1):.0f}ms"
    count = _number(value)
    if isinstance(value, str) and math.isnan(count):
        nanoseconds(value)
        return value.strip().lower()
    if not (SMALLEST_WINDOW <= count <= LARGEST_WINDOW and count.is_integer()):
        raise ValueError(
            f"must be a count from {SMALLEST_WINDOW} to {LARGEST_WINDOW:,} or a duration such as '30d', not {value!r}"
        )
    return int(count)


def horizon(value: Any) -> str:
    text = value.replace(" ", "").lower() if isinstance(value, str) else ""
    is_duration = len(text) <= LONGEST_HORIZON and _DURATION.fullmatch(text)
    if text != TICK and not (is_duration and _NANOSECONDS["ms"] <= nanoseconds(text) <= _NANOSECONDS["y"]):
        raise ValueError(f"a horizon is 'tick' or a duration from 1ms to 1y, such as '1min' or '1h', not {value!r}")
    return text


def without_horizon(key: str) -> str:
    """Take the horizon off a key's name, so that `WTI@1h` gives `WTI`."""
    base, at, rest = key.rpartition("@")
    return base if at and _DURATION.fullmatch(rest) else key


def calendar(value: Any) -> str | None:
    """Check the name of an exchange's calendar."""
    if value is None:
        return None
    import exchange_calendars  # it takes half a second, which only those who name a calendar should pay

    names = exchange_calendars.get_calendar_names(include_aliases=True)
    if value in names:
        return str(value)
    close = difflib.get_close_matches(str(value).upper(), names, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else "New York's is 'XNYS', and London's is 'XLON'."
    raise ValueError(f"{value!r:.80} is no calendar of exchange_calendars. {hint}")


def tail_size(value: Any) -> int | float | str:
    if value == "auto" or value in RULES:
        return str(value)
    number = _number(value)
    if 0 < number < 1:
        return number
    if 2 <= number < 2**53 and number.is_integer():
        return int(number)
    raise ValueError(
        f"must be a count of 2 or more, a fraction such as 0.05, 'auto' or a rule ({', '.join(RULES)}), not {value!r}"
    )


def rho(value: Any) -> float | str | None:
    if value is None:
        return None
    if value in ("fixed", "adaptive"):
        return str(value)
    if -math.inf < _number(value) < 0:
        return _number(value)
    raise ValueError(f"must be a negative number such as -1, 'fixed' or 'adaptive', not {value!r}")


def level(value: Any) -> float:
    number = _number(value)
    if 0.5 <= number < 1:
        return number
    hint = ", such as 0.99"
    if 50 <= number < 100:
        hint = f": write {number / 100:.10g}"
    elif 0 < number < 0.5:
        hint = f": write {1 - number:.10g}"
    raise ValueError(f"{value!r} is not a level. A level is a probability from 0.5 to below 1{hint}")


def measure(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"a measure is a text such as 'var' or 'tgv:p=0.5', not {value!r}")
    return parse_measure(" ".join(value.split())).text


def several(value: Any) -> list[Any]:
    """Return a setting as a list. One value stands for a list of one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]
