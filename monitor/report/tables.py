"""A table of text, which a terminal and a page can both show, and the wording that all reports share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from monitor.settings.monitor import Settings
from monitor.words.wording import Unit


@dataclass(frozen=True)
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]
    word_columns: tuple[int, ...] = (0,)  # aligned to the left; the others hold numbers
    note: str = ""
    sentences: Sequence[str] = ()  # the rows in words, for a terminal that is too narrow for them


def tail_label(key: str, settings: Settings) -> str:
    """Name a series by its key, and by its tail too if that is not the usual one."""
    if settings.tail == settings.usual_tail:
        return key
    return f"{key} ({settings.tail} tail)"


def note_on_percentages(settings: Iterable[Settings]) -> str:
    """Explain how percentages differ from the log losses in files, if any of these series has log losses."""
    if not any(Unit.of(each).is_logarithmic for each in settings):
        return ""
    return "Percentages are real moves: a halving is 50%. Data files and --json hold log losses, in which it is 0.693."
