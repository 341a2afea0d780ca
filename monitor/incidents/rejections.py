"""Feeds of which many ticks are rejected. A few late ones are no news."""

from dataclasses import dataclass

from monitor.incidents.summaries import one_line

SEVERAL_KEYS = "(several keys)"
_SPAN, _FEWEST, _LEAST_SHARE = 600.0, 20, 0.1
_MOST_KEYS = 10_000


@dataclass
class _Spell:
    began: float
    taken_before: float
    rejected: int = 0


class Rejections:
    def __init__(self) -> None:
        self._spells: dict[str, _Spell] = {}  # oldest first

    def count(self, now: float, key: str, rejected: int, taken: tuple[float, float], cause: str) -> str | None:
        """Returns a summary if they are too many. `taken` is the key's count of ticks before and after this batch."""
        while self._spells:
            oldest, spell = next(iter(self._spells.items()))
            if now - spell.began < _SPAN and len(self._spells) < _MOST_KEYS:
                break
            del self._spells[oldest]
        spell = self._spells.setdefault(key, _Spell(now, taken[0]))
        spell.rejected += rejected
        sent = spell.rejected + max(int(taken[1] - spell.taken_before), 0)
        if spell.rejected < max(_FEWEST, _LEAST_SHARE * sent):
            return None
        return f"{spell.rejected:,} of its last {sent:,} ticks were rejected. The latest: {one_line(cause)[:300]}."
