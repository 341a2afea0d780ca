"""From a file of any format to its table."""

import re
from collections.abc import Callable
from contextlib import ExitStack

from monitor.errors import InputError
from monitor.files.formats.columnar import arrow_table, parquet_table
from monitor.files.formats.delimited import delimited_table
from monitor.files.formats.json_records import json_table
from monitor.files.formats.table import Table
from monitor.files.formats.text import Text
from monitor.files.formats.unpacking import Source
from monitor.files.formats.workbook import workbook_table
from monitor.settings.reading import ReadOptions

_MARKUP = re.compile(rb"<(!doctype|!--|\?xml|html|head|body|table|div|meta|style)[ >\r\n]", re.IGNORECASE)
_JSON = re.compile(rb"\{|\[(null|NaN|[^A-Za-z\x80-\xff])")  # but not a title in brackets


def table_of(source: Source, options: ReadOptions, suits: Callable[[Table], bool], stack: ExitStack) -> Table:
    """Open a file's table, whatever its format. `suits` helps to choose where the file holds several."""
    if source.kind == "parquet":
        return parquet_table(source.stream)
    if source.kind == "arrow":
        return arrow_table(source.stream)
    if source.kind == "workbook":
        return workbook_table(source.stream, options, suits, stack)
    named = [name for name in (*options.columns, options.time_column, options.key_column) if isinstance(name, str)]
    text = Text(source.stream, options.encoding, named)
    start = text.start(2**18).lstrip()
    if _MARKUP.match(start):
        if b"<table" in start.lower():
            raise InputError(
                "it is a web page (HTML) or XML with a table; open it in a spreadsheet, and save it as CSV"
            )
        raise InputError("it is a web page or XML, not a table; perhaps the download failed")
    if _JSON.match(start):
        return json_table(text, options.table, suits)
    return delimited_table(text, options.separator, options.table)
