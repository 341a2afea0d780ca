"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import IO

from monitor.errors import InputError
from monitor.files.cells import names

BLOCK = 2**22
LONGEST_LINE = 2**22
MOST_EMPTY_LINES = 2**21  # twice a sheet's rows, which a spreadsheet may write out
_BLANKS = b" \t\r\n,;|"
_FEWEST_HELD = 4096
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
    "cp1254",
    "cp1253",
    "mac-roman",
    "cp850",
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1e]")
_WESTERN = re.compile("[À-ÖØ-öø-ÿŒœ€£¥§©®°µ«»·\u00a0\u2013\u2014\u2018\u2019“”„…™]")
_KNOWN_WORDS = names.DATE_OR_CLOCK | names.CLOSE | names.ADJUSTED_CLOSE | names.PRICE


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(block: bytes) -> bool:
    text = block.decode(errors="replace")
    invalid = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) > 3 * invalid


def _code_page(block: bytes, expected: Sequence[str]) -> str:
    """Choose the code page in which names that we expect appear; or else Western if that reads well; or guess."""
    lines = b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = lines.decode(page)
        except UnicodeDecodeError:
            continue
    for page, text in readings.items():
        cells = {names.fold(cell) for cell in re.split(r"[,;|\t\n]", text) if not cell.isascii()}
        has_a_known_name = any(cell in _KNOWN_WORDS for cell in cells if not cell.isascii())
        has_an_expected_name = any(name in text for name in expected if not name.isascii())
        if has_a_known_name or has_an_expected_name:
            return page
    western = readings.get("cp1252", "\ufffd")
    if _WESTERN.sub("", western).isascii() and not re.search("[À-ÿ]{3}", western):
        return "cp1252"
    import charset_normalizer  # slow to import, and seldom needed

    guess = charset_normalizer.from_bytes(lines, cp_isolation=list(readings)).best() if readings else None
    return guess.encoding if guess else next(iter(readings), "latin-1")


def _with_usual_line_ends(block: bytes) -> bytes:
    """Turn lone carriage returns into line feeds. One at the very end is left, since a line feed may follow."""
    if b"\r" not in block:
        return block
    returns = block.count(b"\r", 0, len(block) - 1)
    if returns == block.count(b"\r\n"):
        return block
    return re.sub(rb"\r+\n|\r(?!\Z)", b"\n", block)


def _end_of_whole_rows(block: bytes) -> int:
    """Return where the last whole line ends, or where the line begins that has a quote still open."""
    end = block.rfind(b"\n") + 1
    if b'"' in block and block.count(b'"', 0, end) % 2:
        last_quote = block.rfind(b'"', 0, end)
        line_start = block.rfind(b"\n", 0, last_quote) + 1
        if line_start and end - line_start < 2**16:  # a stray quote further up is no reason to hold anything back
            return line_start
    return end


def _end_of_content(block: bytes) -> int:
    """Return where the last line that is not empty ends, or 0 if all are empty."""
    filled = len(block.rstrip(_BLANKS))
    if not filled:
        return 0
    return block.find(b"\n", filled) + 1 or len(block)


class Text:
    """A file of text, to be read as often as needed. The names in `expected` may help to tell its code page."""

    def __init__(self, stream: IO[bytes], encoding: str | None = None, expected: Sequence[str] = ()) -> None:
        self._stream = stream
        self._expected = expected
        stream.seek(0)
        head = stream.read(4096)
        self.encoding = _marked_encoding(head) or encoding
        self.notes: list[str] = []
        self._is_wide = (self.encoding or "").startswith(("utf-16", "utf-32"))
        if not self._is_wide and len(_CONTROL.findall(head)) > 1 + len(head) / 50:
            raise InputError("it is a binary file, not CSV, JSON, a spreadsheet, Parquet or Feather")

    def _decoded(self, size: int) -> Iterator[bytes]:
        """Yield the file from its start as UTF-8. Its encoding is settled at the first bytes that are not ASCII."""
        self._stream.seek(0)
        decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")()
        settled = self.encoding is not None
        while block := self._stream.read(size):
            if not self._is_wide and block.isascii() and not decoder.getstate()[0]:
                yield block
                continue
            try:
                text = decoder.decode(block)
            except UnicodeError as error:
                if settled or _is_mostly_utf8(block):
                    raise self._refusal(getattr(error, "start", 0) - len(block)) from None
                self.encoding = _code_page(block[: block.rfind(b"\n") + 1] or block, self._expected)
                self.notes.append(f"It is not UTF-8, and was read as {self.encoding}; --encoding changes that.")
                decoder = codecs.getincrementaldecoder(self.encoding)(errors="replace")
                text = decoder.decode(block)
            settled = True
            yield text.encode()
        if decoder.getstate()[0]:
            raise InputError("it ends in the middle of a letter, so it looks cut off")

    def _refusal(self, back: int) -> InputError:
        """Return the error for an invalid byte that lies this far back from where the stream now is."""
        remaining = self._stream.tell() + back
        line = 1
        self._stream.seek(0)
        while remaining > 0 and (block := self._stream.read(min(remaining, BLOCK))):
            remaining -= len(block)
            line += block.count(b"\n")
        return InputError(
            f"line {line}: a byte is not valid {self.encoding or 'UTF-8'}; mend it, or name the file's --encoding"
        )

    def blocks(self, size: int = BLOCK) -> Iterator[bytes]:
        """Yield the text in blocks of whole lines. No block ends within quotes.

        Lines end in LF or CRLF, but for the last, which may have no end.
        A long run of empty lines is held back until more follows, so that at the end it costs nothing.
        """
        held = 0
        for block in self._whole_lines(size):
            end = len(block)
            if (held or end >= _FEWEST_HELD) and not block[-_FEWEST_HELD:].strip(_BLANKS):
                end = _end_of_content(block)
            if end:
                yield b"\n" * held + block[:end] if held else block[:end]
                held = 0
            held += block.count(b"\n", end)
            if held > MOST_EMPTY_LINES:
                raise InputError(f"it has over {MOST_EMPTY_LINES:,} empty lines in a row; remove them")

    def _whole_lines(self, size: int) -> Iterator[bytes]:
        rest = b""
        for more in self._decoded(size):
            block = _with_usual_line_ends(rest + more)
            end = _end_of_whole_rows(block)
            if len(block) - end > LONGEST_LINE:
                raise InputError(f"a line is over {LONGEST_LINE >> 20} MiB long; put one tick on each line")
            rest = block[end:]
            if end:
                yield block[:end]
        rest = rest.rstrip(b"\x1a")  # DOS's end of file
        if rest:
            yield rest[:-1] + b"\n" if rest.endswith(b"\r") else rest

    def start(self, size: int) -> bytes:
        """Return the first `size` bytes or a little more, wherever the lines end."""
        parts = []
        taken = 0
        for block in self._decoded(min(size, BLOCK)):
            parts.append(block)
            taken += len(block)
            if taken >= size:
                break
        return b"".join(parts)

    def head(self) -> str:
        """Return the first lines, enough to find the header by."""
        blocks = self.blocks(2**18)
        head = next(blocks, b"")
        while head.count(b"\n") < 30 and len(head) < BLOCK and (more := next(blocks, None)):
            head += more
        return head.decode()
