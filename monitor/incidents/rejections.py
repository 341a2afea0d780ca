"""Feeds of which many ticks are rejected. A few late ones are no news."""

from dataclasses import dataclass

from monitor.incidents.summaries import one_line

SEVERAL_KEYS = "(several keys)"
_SPAN = 600.0
_FEWEST = 20
_LEAST_SHARE = 0.1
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
        """Count a batch's rejected ticks of one key, and return a summary if there have lately been too many.

        `taken` holds the key's count of ticks before this batch and after it.
        """
        while self._spells:
            oldest, spell = next(iter(self._spells.items()))
            if now - spell.began < _SPAN and len(self._spells) < _MOST_KEYS:
                break
            del self._spells[oldest]
        taken_before, taken_after = taken
        spell = self._spells.setdefault(key, _Spell(now, taken_before))
        spell.rejected += rejected
        sent = spell.rejected + max(int(taken_after - spell.taken_before), 0)
        if spell.rejected < max(_FEWEST, _LEAST_SHARE * sent):
            return None
        return f"{spell.rejected:,} of its last {sent:,} ticks were rejected. The latest: {one_line(cause)[:300]}."
