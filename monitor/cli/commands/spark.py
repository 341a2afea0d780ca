"""`tailmon spark` replays a Parquet table in a Spark session of its own."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from monitor.cli import terminal
from monitor.cli.flags import ESTIMATION, MEANING, STREAMING, ConfigFile, Flags, group, with_flags
from monitor.errors import InputError, SettingsError

_COLUMNS = group(
    "Reading the table",
    columns=("NAME...", "The values. Default: value."),
    time_column=("NAME", "Default: time."),
    key_column=("NAME", "Default: key."),
)
_LONGEST_CAUSE = 500  # in characters


@with_flags(MEANING, _COLUMNS, ESTIMATION, STREAMING)
def spark(
    flags: Flags,
    source: Annotated[
        str, typer.Argument(metavar="PARQUET", help="A file or a folder, at any path that Spark can read.")
    ],
    out: Annotated[str, typer.Option(metavar="DIR", help="A new folder, for estimates/ and alerts/ as Parquet.")],
    master: Annotated[str, typer.Option(metavar="URL", help="Such as spark://host:7077 or yarn.")] = "local[*]",
    config_file: ConfigFile = None,
) -> None:
    """Replay a long Parquet table on Spark, a task for each key."""
    from monitor.spark import TickColumns, replay_with  # first, since it says how to install Spark  # noqa: I001
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    from monitor.cli.config_file import load_config

    config = load_config(config_file, flags)
    settings = config.monitors
    reading = config.reading
    if len(reading.columns) > 1:
        raise SettingsError("name one --column; on Spark each series is a key of a long table")
    columns = TickColumns(
        key=str(reading.key_column or "key"),
        time=str(reading.time_column or "time"),
        value=str(reading.columns[0]) if reading.columns else "value",
        order=("_file", "_row"),  # rows that share a time keep the order that they have in the files
    )
    try:
        with _session(master) as session:
            ticks = _read(session, source, columns.time)
            replayed = replay_with(ticks, settings, columns)
            row_count = replayed.rows.persist().count()
            replayed.estimates.write.parquet(f"{out}/estimates")
            replayed.alerts.write.parquet(f"{out}/alerts")
            alert_count = replayed.alerts.count()
            terminal.say(f"Wrote {row_count:,} rows to {out}/estimates and {alert_count:,} to {out}/alerts.")
    except (PySparkException, Py4JError) as error:
        raise InputError(cause_of(str(error))) from None


@contextmanager
def _session(master: str) -> Iterator[Any]:
    """Start a quiet Spark session, and stop it when the block ends."""
    from pyspark.sql import SparkSession

    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    if master.startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    builder = SparkSession.builder.master(master).appName("tailmon")
    builder = builder.config("spark.ui.showConsoleProgress", sys.stderr.isatty())
    with builder.getOrCreate() as session:
        session.sparkContext.setLogLevel("OFF")
        # Or times would be written in a legacy type with no zone.
        session.conf.set("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS")
        # Or a small job would run as 200 tasks.
        session.conf.set("spark.sql.optimizer.canChangeCachedPlanOutputPartitioning", "true")
        yield session


def _read(session: Any, source: str, time_column: str) -> Any:
    """Read Parquet as a Spark DataFrame, with each row's file and its place there in `_file` and `_row`."""
    from pyspark.errors import AnalysisException
    from pyspark.sql.functions import expr

    columns = ("*", "_metadata.file_path AS _file", "_metadata.row_index AS _row")
    try:
        return session.read.parquet(source).selectExpr(*columns)
    except AnalysisException as error:
        if "TIMESTAMP(NANOS" not in str(error):
            raise

    # pandas often writes nanoseconds, which Spark reads only as numbers.
    session.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    ticks = session.read.parquet(source).selectExpr(*columns)
    nanos = f"`{time_column.replace('`', '``')}`"
    micros = f"if({nanos} % 1000 != 0, raise_error('a time is finer than a microsecond'), {nanos} div 1000)"
    return ticks.withColumn(time_column, expr(f"timestamp_micros({micros})"))


def cause_of(report: str) -> str:
    """Return the cause of a failure in one line. Spark's report buries it among stack traces of Python and of Java."""
    if our_error := re.search(r"monitor\.errors\.\w+: (.*)", report):
        return our_error[1]
    if "JAVA_GATEWAY_EXITED" in report:
        return "Spark could not start Java. It needs Java 17 or later, on the PATH or in JAVA_HOME"
    if python_error := _last_python_error(report):
        return f"a Spark worker failed with {python_error[:_LONGEST_CAUSE]}"
    message = re.sub(r"^Job aborted.*?Exception: ", "", _java_message(report))
    return f"Spark: {message[:_LONGEST_CAUSE]}"


def _last_python_error(report: str) -> str | None:
    """Return the last line like `ValueError: ...` in the Python traceback that comes before Java's, if there is one."""
    before_java, _, _ = report.partition("\tat ")
    _, _, traceback = before_java.partition('File "')
    errors = re.findall(r"(?m)^([\w.]+: .*)", traceback)
    return errors[-1] if errors else None


def _java_message(report: str) -> str:
    """Return the message of the deepest Java exception, or of an outer one that repeats it with more to say.

    If the report names no such exception, its first line stands in.
    """
    messages: list[str] = re.findall(r"(?m)^(?:Caused by)?: [\w.$]+: (.*)", report)
    if not messages:
        first_line, _, _ = report.strip().partition("\n")
        return first_line
    deepest = messages[-1]
    return next(message for message in messages if deepest in message)
