import os
from contextlib import ExitStack, closing

import pytest
from studies.cluster import Broker

from tests.support.kafka import KAFKA_PASSWORD, Site
from tests.support.needs import program


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture(scope="session")
def browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium", "chromium-browser", "google-chrome")
    for flag in (
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--window-size=1280,1000"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ):
        options.add_argument(flag)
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
    """The tests that need a broker share one, so they run in one process."""
    for item in items:
        if "broker" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.xdist_group("kafka"))
