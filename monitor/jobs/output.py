"""Writing results: whole or not at all, never over an input, and with nothing that a spreadsheet would run."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from monitor.errors import InputError

_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would take for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


@contextmanager
def staged(folder: Path, names: Sequence[str], inputs: Sequence[Path | None]) -> Iterator[list[Path]]:
    """Yield paths to write to. They take the given names only when the block has ended well."""
    targets = [folder / name for name in names]
    drafts = [folder / f".{name}.{secrets.token_hex(4)}.part" for name in names]
    made = False
    try:
        for target in filter(Path.exists, targets):
            if any(source and source.exists() and source.samefile(target) for source in inputs):
                raise InputError(f"{target} is an input, and would be replaced; choose another --out")
            if target.is_dir():
                raise InputError(f"cannot write {target}: it is a folder")
        made = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"cannot write to {folder}: {cause}") from None
    finally:
        with suppress(OSError):
            for draft in drafts:
                draft.unlink(missing_ok=True)
            if made:
                folder.rmdir()  # only if nothing came of it
