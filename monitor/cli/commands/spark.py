"""`tailmon spark`"""

import os
import re
import sys
import warnings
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


def _read(session: Any, source: str, time_column: str) -> Any:
    from pyspark.errors import AnalysisException
    from pyspark.sql.functions import expr

    # Rows that share a time keep the order that they have in the files.
    columns = "*", "_metadata.file_path AS _file", "_metadata.row_index AS _row"
    try:
        return session.read.parquet(source).selectExpr(*columns)
    except AnalysisException as error:
        if "TIMESTAMP(NANOS" not in str(error):
            raise
    # pandas often writes nanoseconds, which Spark reads only as numbers.
    session.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    time = f"`{time_column.replace('`', '``')}`"
    checked = f"if({time} % 1000 != 0, raise_error('a time is finer than a microsecond'), {time} div 1000)"
    return (
        session.read.parquet(source).selectExpr(*columns).withColumn(time_column, expr(f"timestamp_micros({checked})"))
    )


def cause_of(report: str) -> str:
    """From Spark's account of a failure, which buries the cause among the stack traces of Python and of Java."""
    if ours := re.search(r"monitor\.errors\.\w+: (.*)", report):
        return ours[1]
    if "JAVA_GATEWAY_EXITED" in report:
        return "Spark could not start Java. It needs Java 17 or later, on the PATH or in JAVA_HOME"
    traceback = report.partition("\tat ")[0].partition('File "')[2]
    if in_python := re.findall(r"(?m)^([\w.]+: .*)", traceback):
        return f"a Spark worker failed with {in_python[-1][:500]}"
    in_java = re.findall(r"(?m)^(?:Caused by)?: [\w.$]+: (.*)", report)
    # The deepest cause, or an outer one that repeats it with more to say.
    fullest = next((each for each in in_java if in_java[-1] in each), report.strip().partition("\n")[0])
    return f"Spark: {re.sub(r'^Job aborted.*?Exception: ', '', fullest)[:500]}"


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
    from monitor.spark import replay_with  # first, since it says how to install Spark  # noqa: I001
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    from monitor.cli.config_file import load_config

    config = load_config(config_file, flags)
    reading, settings = config.reading, config.monitors
    if len(reading.columns) > 1:
        raise SettingsError("name one --column; on Spark each series is a key of a long table")
    roles = str(reading.key_column or "key"), str(reading.time_column or "time"), str((*reading.columns, "value")[0])
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    if master.startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    builder = SparkSession.builder.master(master).appName("tailmon")
    builder = builder.config("spark.ui.showConsoleProgress", sys.stderr.isatty())
    try:
        with builder.getOrCreate() as session:
            session.sparkContext.setLogLevel("OFF")
            # Or times would be written in a legacy type with no zone, and a small job would run as 200 tasks.
            session.conf.set("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS")
            session.conf.set("spark.sql.optimizer.canChangeCachedPlanOutputPartitioning", "true")
            ticks = _read(session, source, roles[1])
            found = replay_with(ticks, settings, roles, ("_file", "_row"))
            ticks_run = found.rows.persist().count()
            found.estimates.write.parquet(f"{out}/estimates")
            found.alerts.write.parquet(f"{out}/alerts")
            terminal.say(f"Wrote {ticks_run:,} rows to {out}/estimates and {found.alerts.count():,} to {out}/alerts.")
    except (PySparkException, Py4JError) as error:
        raise InputError(cause_of(str(error))) from None
