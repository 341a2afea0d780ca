import gc
import os
from contextlib import ExitStack, closing

import pytest
from studies import cluster
from studies.cluster import Broker

from tests.support import forked
from tests.support.kafka import KAFKA_PASSWORD, Site
from tests.support.needs import program

BROWSER_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--window-size=1280,1000",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# A test that uses one of these fixtures is slow.
SLOW_FIXTURES = {"alertmanager", "broker", "browser", "later_release", "release"}


@pytest.fixture(scope="session", autouse=True)
def quick_processes():
    def start_tailmon(arguments, log, env):
        return forked.Process(["-m", "monitor", *arguments], log, env)

    # The collector would search the libraries' million objects again and again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(200_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "start_tailmon", start_tailmon)
        yield


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture(scope="session")
def browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium", "chromium-browser", "google-chrome")
    for flag in BROWSER_FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        driver.implicitly_wait(20)
        yield driver


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    program("java"), program("mvn")
    with closing(Broker(tmp_path_factory.mktemp("kafka"), KAFKA_PASSWORD)) as running:
        yield running


@pytest.fixture
def site(broker, tmp_path):
    with closing(Site(broker, tmp_path)) as made:
        yield made


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if "broker" in fixtures:  # these share one broker, so they run in one process
            item.add_marker(pytest.mark.xdist_group("kafka"))
        if fixtures & SLOW_FIXTURES:
            item.add_marker(pytest.mark.slow)
