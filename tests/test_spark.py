import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies.cluster import write_toml
from studies.kafka_chaos import replay_output

from monitor import InputError
from monitor.settings.keyed import KeyedSettings
from tests.support.commands import TAILMON, tailmon
from tests.support.needs import absent, program
from tests.support.streams import stream

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("spark"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module", autouse=True)
def short_lived_java():
    """These programs end long before Java's optimising compiler has paid for itself."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        yield


@pytest.fixture(scope="module")
def spark():
    program("java")
    try:
        import pyspark
    except ImportError:
        absent("needs the spark extra")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_HOME", pyspark.__path__[0])
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        settings = {
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": 4,
            "spark.sql.session.timeZone": "America/New_York",
        }
        with (
            pyspark.sql.SparkSession.builder.master("local-cluster[2,1,1024]")
            .config(map=settings)
            .getOrCreate() as session
        ):
            yield session


def table(count):
    rng = np.random.default_rng(0)
    times = pd.date_range(
        "2023-10-01", periods=count, freq="17min", tz="UTC", unit="us"
    )  # across a change of the clocks
    ticks = pd.DataFrame({"key": rng.choice(["a", "b.c", "d", "e"], count), "time": times})
    ticks["value"] = 100 * np.exp(pd.Series(0.01 * stream("student", count)).groupby(ticks["key"]).cumsum())
    ticks.loc[50, "value"] = np.nan
    return ticks


def in_order(rows):
    return sorted(rows, key=lambda row: (row["key"], row["tail"], row["tick"], row.get("id")))


def as_messages(arrow):
    return in_order(
        [row | {"time": pd.Timestamp(row["time"]).tz_convert("UTC").isoformat()} for row in arrow.to_pylist()]
    )


def local_replay(folder, *flags):
    result = tailmon(
        "replay", folder / "in.parquet", "--key-column", "key", "--format", "parquet", "--out", folder, *flags
    )
    assert result.code == 0, result.errors
    return {name: in_order(rows) for name, rows in replay_output(folder).items()}


def test_separate_executors_give_exactly_the_local_replay(spark, tmp_path):
    from monitor.spark import replay

    table(6000).sample(frac=1, random_state=0).to_parquet(tmp_path / "in.parquet", index=False)
    rules = [{"level": 0.99}, {"measure": "cvar", "level": 0.99, "above": 0.06}]
    keys = {"d": {"window": "20d", "levels": [0.95]}, "e": {"horizons": ["tick", "3h"], "rules": rules}}
    write_toml(tmp_path / "c.toml", {"kind": "price", "tail": "both", "keys": keys})
    ticks = spark.read.parquet(str(tmp_path / "in.parquet")).repartition(5)
    found = replay(ticks, kind="price", tail="both", keys=keys)
    expected = local_replay(tmp_path, "--config", tmp_path / "c.toml")
    found.rows.persist()
    assert as_messages(found.estimates.toArrow()) == expected["estimates"]
    assert as_messages(found.alerts.toArrow()) == expected["alerts"] != []


def test_ties_and_wrong_columns_are_refused(spark):
    from monitor.spark import _replay_key, replay

    ticks = spark.sql("SELECT 'a' AS key, DATE '2024-01-02' AS time, id + 1.0 AS value, -id AS sequence FROM range(3)")
    tied = pd.DataFrame({"key": "a", "time": [0, 0], "value": [1.0, 2.0]})
    with pytest.raises(InputError, match="name order_columns"):
        _replay_key(tied, KeyedSettings({}, {}), [])
    assert [row["loss"] for row in replay(ticks, order_columns=("sequence",)).estimates.collect()] == [
        3,
        2,
        1,
    ]
    with pytest.raises(InputError, match="no column 'price'"):
        replay(ticks, column="price")
    with pytest.raises(InputError, match="cast it to a timestamp"):
        replay(ticks, time_column="sequence")


@pytest.mark.usefixtures("spark")
def test_the_command(tmp_path):
    import pyarrow.parquet as pq

    ticks = table(2000)
    ticks.assign(time=ticks["time"].dt.floor("h").dt.as_unit("ns")).to_parquet(tmp_path / "in.parquet")
    command = [
        *TAILMON,
        "spark",
        tmp_path / "in.parquet",
        "--kind",
        "price",
        "--master",
        "local[2]",
        "--out",
        tmp_path / "out",
    ]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYSPARK_GATEWAY")}
    assert (
        "Wrote 1,995 rows"
        in subprocess.run(command, capture_output=True, text=True, env=environment, check=True).stdout
    )
    for name, expected in local_replay(tmp_path, "--kind", "price").items():
        assert as_messages(pq.read_table(tmp_path / "out" / name)) == expected


def test_the_command_gives_the_cause_of_a_failure(tmp_path):
    table(100).to_parquet(tmp_path / "in.parquet")
    (tmp_path / "pyarrow.py").write_text("class Unfit(Exception): pass\nraise Unfit('this pyarrow is broken')")
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nPYTHONPATH={tmp_path}:$PYTHONPATH exec {sys.executable} "$@"\n')
    python.chmod(0o755)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYSPARK_GATEWAY")}
    command = [*TAILMON, "spark", tmp_path / "in.parquet", "--kind", "price", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment | {"PYSPARK_PYTHON": str(python)})
    assert (done.returncode, done.stderr.splitlines()[-1]) == (
        2,
        "Error: a Spark worker failed with pyarrow.Unfit: this pyarrow is broken",
    )
