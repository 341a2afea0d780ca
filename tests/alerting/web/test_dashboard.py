"""The dashboard in a real browser, on a real service."""

import io
import subprocess
from contextlib import closing
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait
from studies.cluster import free_address, wait_until, write_toml

from monitor import Monitor
from tests.support.markets import round_the_clock
from tests.support.needs import program
from tests.support.service import Listener, everything, start_service, timed

pytestmark = pytest.mark.xdist_group("dashboard")

NASTY = '<img src=x onerror="document.title=1">&a=#[b]'
CRASHING = ["oil", NASTY, "tin", "zinc"]
CALM = [f"calm {number:02}" for number in range(16)]
DESK = (1400, 900)
PHONE = (390, 800)


class Screen:
    def __init__(self, browser, url):
        self.browser = browser
        self.url = url

    def open(self, place="", size=DESK):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": size == PHONE}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.get("about:blank")
        self.browser.get(place if place.startswith("http") else f"{self.url}/#{place}")
        return self

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def texts(self, selector):
        """Of what can be seen."""
        every = "[...document.querySelectorAll(arguments[0])]"
        return self.run(
            f"return {every}.filter((each) => each.checkVisibility()).map((each) => each.innerText)", selector
        )

    def until(self, condition):
        return WebDriverWait(self.browser, 30, 0.05).until(lambda _: condition())

    def see(self, selector, *words):
        self.until(lambda: all(each in " ".join(self.texts(selector)) for each in words))

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, text):
        for _ in range(150):
            self.press(Keys.TAB)
            if self.run("return document.activeElement.innerText").startswith(text):
                return
        raise AssertionError(f"the keyboard does not reach {text}")

    def drawn(self, chart):
        """Each trace's values by its name."""
        traces = "(document.querySelector(arguments[0]).data ?? [])"
        return self.run(
            f"return Object.fromEntries({traces}.map((each) => [each.name, each.customdata ?? each.y]))", chart
        )

    def download(self, selector):
        return pd.read_csv(io.BytesIO(httpx.get(self.find(selector).get_attribute("href")).content))

    def leave(self):
        loaded = self.run("return performance.getEntriesByType('resource').map((entry) => entry.name)")
        state = self.run("return [document.title, document.images.length]")
        self.run("localStorage.clear()")
        self.browser.get("about:blank")
        self.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        faults = [each for each in self.browser.get_log("browser") if each["source"] != "network"]
        assert (state, faults, [url for url in loaded if not url.startswith(self.url)]) == (
            ["Tail risk monitor", 0],
            [],
            [],
        )


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """Twenty keys of a price a minute. Four fell by 30% three ticks ago, and a book holds the first."""
    address = free_address()
    now = pd.Timestamp.now("UTC").floor("min")
    prices = {key: round_the_clock(700, seed=seed) for seed, key in enumerate(CRASHING + CALM)}
    prices = pd.DataFrame(prices).set_axis(pd.date_range(end=now, periods=700, freq="min"))
    prices /= prices.iloc[-4] / 80
    prices.iloc[-3:] = [56.0] * len(CRASHING) + [80.0] * len(CALM)
    with closing(Listener()) as hook:
        service = {"public_url": f"http://{address}", "receivers": [hook.settings(keys="oil")], "silent_after": "never"}
        books = {"desk": {"positions": {"oil": 1000, "calm 00": -200}, "every": "1min"}}
        settings = {
            "kind": "price",
            "service": service,
            "books": books,
            "keys": {"calm 01": {"horizons": ["tick", "5min"]}},
        }
        config = write_toml(tmp_path_factory.mktemp("market") / "c.toml", settings)
        with closing(start_service(config, address)) as running, httpx.Client(base_url=running.url) as client:
            for part, is_history in ((prices[:-3], True), (prices[-3:], False)):
                ticks = [tick for key in part for tick in timed(part[key], key)]
                client.post("/v1/ticks", json=ticks, params={"history": is_history}).raise_for_status()
            wait_until(lambda: hook.accepted, "the page")
            yield SimpleNamespace(url=running.url, client=client, prices=prices, page=hook.accepted[0])


@pytest.fixture
def screen(browser, market):
    browser.get_log("browser")
    made = Screen(browser, market.url)
    yield made
    made.leave()


def incident_of(market, key):
    return everything(market.client, "/v1/incidents", key=key)[-1]


def test_a_crash_stays_first_and_is_told_in_words_and_real_percentages(screen, market):
    screen.open("page=keys").see("#keys", "calm 15")
    rows = screen.texts("#keys li")
    grave = [row for row in rows if "Critical" in row]
    assert grave == rows[: len(grave)]
    assert all(words in next(row for row in grave if row.startswith("oil")) for words in ("Lost 30.00%", "expected"))
    screen.find("#keys li[data-id='lower oil'] a").click()
    screen.until(lambda: screen.texts("#title") == ["oil"] and len(screen.drawn("#chart").get("loss", ())) == 500)
    screen.until(
        lambda: screen.drawn("#chart")["loss"] == pytest.approx(list(-market.prices["oil"].pct_change()[-500:]))
    )
    assert screen.drawn("#chart")["critical alert"][0] == pytest.approx(0.3)


def test_it_opens_on_the_markets_episode_and_a_map_that_leads_to_each_key(screen):
    screen.open().see("#episodes", "5 of 21 keys are falling", "median 30.0%", NASTY)
    screen.see("#counts", "Unacknowledged")
    assert len(screen.texts("#episodes li")) == 1
    assert [row.split("\t")[0].strip() for row in screen.texts("#furthest tr")[:4]] == sorted(CRASHING)
    pixel = "return [...document.getElementById('map').getContext('2d').getImageData(...arguments, 1, 1).data]"
    assert screen.run(pixel, 2, 2) == [0xFF, 0xB3, 0xBA, 0xFF]
    tiles = screen.find("#map")
    ActionChains(screen.browser).move_to_element_with_offset(
        tiles, 9 - tiles.size["width"] // 2, 9 - tiles.size["height"] // 2
    ).click().perform()
    screen.see("#title", NASTY)

    screen.open().see("#episodes", "keys are falling")
    screen.find("#episodes a").click()
    screen.see("#past", "Critical: limit breached", "Loss of 30.00% (from 80 to 56)", "The book desk loses 24,000")
    Select(screen.find("#past-filter [name=kind]")).select_by_visible_text("Feed silent")
    screen.see("#past", "No incident matches")


def test_a_key_shows_its_horizons_its_record_and_plain_names(screen, market):
    rows = Monitor(kind="price").update_many(market.prices["calm 01"])
    screen.open("key=calm 01").see("#tables", "Expectile shortfall", "It may lie below VaR", "once in 100 minutes")
    assert (
        f"\t{rows['breach_0.99'].sum()}\t{rows['limit_0.99'].count() / 100:.3g}\t"
        in screen.texts("#tables tbody tr")[0]
    )
    assert "uncorrected" not in screen.texts("#detail")[0]
    screen.find("#horizons tbody tr:last-child a").click()
    screen.see("#title", "calm 01@5min")
    screen.see("#notices", "Warming up", "of 270 ticks")


def test_a_range_narrows_the_chart_and_the_export(screen, market):
    screen.open("key=calm 02").see("#caption", "500 rows")
    Select(screen.find("#range [name=span]")).select_by_visible_text("1 hour")
    screen.see("#caption", "61 rows")
    assert len(screen.drawn("#chart")["loss"]) == len(screen.download("#export-history")) == 61
    Select(screen.find("#range [name=span]")).select_by_visible_text("From and to")
    since, until = market.prices.index[[100, 109]].strftime("%Y-%m-%dT%H:%M")
    screen.run(
        "const form = document.forms.range; [form.since.value, form.until.value] = arguments; form.onchange()",
        since,
        until,
    )
    screen.see("#caption", "10 rows")
    assert screen.download("#export-history")["tick"].tolist() == list(range(101, 111))


def test_a_search_filters_keys_and_incidents(screen):
    screen.open().see("#furthest", "oil", NASTY)
    screen.find("#search").send_keys("OI")
    screen.until(lambda: screen.texts("#furthest a") == ["oil"])
    screen.find("nav [data-page=overview]").click()
    screen.until(lambda: screen.texts("#keys b") == ["oil"])
    screen.find("nav [data-page=incidents]").click()
    screen.until(lambda: set(screen.texts("#past li a")) == {"oil"})
    assert set(screen.download("#export-incidents")["key"]) == {"oil"}


def test_books_show_each_legs_part(screen, market):
    parts = everything(market.client, "/v1/books")[0]["contributions"]["0.99"]
    screen.open("page=books").see("#books-page", "desk", "long 1,000", "short 200", "56,000", "-16,000")
    shown = {row.partition("\n")[0]: row.split("\t")[2] for row in screen.texts("#books-page tbody tr")}
    assert {leg: float(text.replace(",", "")) for leg, text in shown.items()} == pytest.approx(parts, rel=1e-3)


def test_a_notifications_link_opens_its_incident_and_chart_on_a_phone(screen, market):
    screen.open(market.page["link"], PHONE).see("#incident-facts", "Loss of 30.00%", "Acknowledge")
    screen.see("#timeline", "Alert", "Opened", "Sent to hook")
    assert max(screen.until(lambda: screen.drawn("#incident-chart"))["loss"]) == pytest.approx(0.3)
    assert screen.run("return document.getElementById('incident-chart').getBoundingClientRect().top") < PHONE[1] - 200


@pytest.mark.parametrize(
    "place",
    [
        "",
        "page=keys",
        "key=desk",
        "key=calm 01",
        "incident=1",
        "episode=1",
        "page=incidents",
        "page=books",
        "page=help",
    ],
)
def test_no_page_is_wider_than_a_phone_or_much_longer(screen, place):
    screen.open(place, PHONE).see("#pulse", "Live")
    assert screen.run("return document.documentElement.scrollWidth") == PHONE[0]
    screens = 9 if place == "page=help" else 6
    assert screen.run("return document.documentElement.scrollHeight") < screens * PHONE[1]


def test_an_incident_is_handled_with_the_keyboard_alone(screen, market):
    screen.open().see("#furthest", "tin")
    screen.tab_to("tin")
    screen.press(Keys.ENTER)
    screen.see("#title", "tin")
    screen.tab_to("Open the incident")
    screen.press(Keys.ENTER)
    screen.see("#incident-title", "tin")
    screen.tab_to("Acknowledge")
    screen.press(Keys.ENTER, "night desk", Keys.ENTER)
    screen.see("#timeline", "Acknowledged by night desk")
    screen.press(Keys.ENTER)  # the focus is still on that button
    screen.see("#timeline", "Un-acknowledged by night desk")
    for action, text in (("Add a note", NASTY), ("Resolve", "It was real.")):
        screen.tab_to(action)
        screen.press(Keys.ENTER, text, Keys.TAB, Keys.ENTER)
        screen.see("#timeline", text)
    assert incident_of(market, "tin")["resolution"] == "Resolved by night desk. It was real."

    screen.open("page=incidents").see("#past", "oil")
    Select(screen.find("#past-filter [name=state]")).select_by_visible_text("Resolved")
    screen.until(lambda: screen.texts("#past li a") == ["tin"])


@pytest.mark.parametrize(("tabbed_to", "focused"), [(None, "oil"), ("Add a note", "Add a note")])
def test_a_page_takes_the_focus_only_from_someone_who_has_waited_for_it(screen, market, tabbed_to, focused):
    screen.open("page=help").see("#pulse", "Live")
    screen.run("""
        const held = new Promise((resume) => (window.sendHistory = resume));
        const fetchNow = window.fetch;
        window.fetch = async (url, options) => {
          if (String(url).includes("history")) await held;
          return fetchNow(url, options);
        };
    """)
    screen.run("location.hash = arguments[0]", f"key=oil&incident={incident_of(market, 'oil')['id']}")
    screen.see("#incident-title", "oil")
    if tabbed_to:
        screen.tab_to(tabbed_to)
    screen.run("window.sendHistory()")
    screen.until(lambda: screen.drawn("#incident-chart"))
    assert screen.run("return document.activeElement.innerText") == focused


def test_a_silence_for_now_and_one_for_later(screen, market):
    screen.open(f"incident={incident_of(market, NASTY)['id']}").see("#incident-title", NASTY)
    screen.find("#incident-facts [data-action=silence]").click()
    screen.press("day desk", Keys.ENTER)
    screen.see("#incident-facts", "silenced until")

    screen.open().see("#attention", "Silenced: ")
    screen.find("#attention > .bar [data-action=silence]").click()
    screen.press("zinc")
    for starts, words in (("2001-01-01T00:00", "over already"), ("2201-01-01T22:00", None)):
        screen.run("document.querySelector('dialog form').starts.value = arguments[0]", starts)
        screen.find("#confirm").click()
        screen.see(
            *(("#asking-error", words) if words else ("#silences", "from 2201-01-01 22:00 until 2201-01-01 23:00"))
        )
    assert incident_of(market, "zinc")["silenced_until"] is None
    screen.find("#silences li:first-child button").click()
    screen.until(lambda: len(screen.texts("#silences li")) == 1)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("key=oyl", "There is no key “oyl”"),
        ("incident=999", "no such incident"),
        ("episode=x", "no such episode"),
        ("key=calm 00&incident=1", "no such incident"),
    ],
)
def test_what_is_unknown_says_so(screen, place, words):
    screen.open(place).see("main", words)
    assert screen.texts(".chart") == []


def test_the_empty_page_shows_a_command_that_works_and_a_lost_service_shows(browser, tmp_path, cleanup):
    service = cleanup(start_service(write_toml(tmp_path / "c.toml", {"kind": "price"})))
    screen = Screen(browser, service.url).open()
    screen.see("main", "No ticks have come yet", "curl")
    program("curl")
    subprocess.run(["sh", "-c", screen.texts("#first-tick pre")[0]], check=True, capture_output=True)
    screen.see("#furthest", "WTI")
    screen.open("page=keys").see("#keys", "WTI", "Warming up", "2 of 271")
    service.close()
    screen.see("#troubles", "out of date")
    screen.leave()


def test_a_dead_feed_is_the_first_thing_seen_and_its_episode_is_handled_as_one(browser, tmp_path, cleanup):
    settings = {"kind": "price", "service": {"silent_after": "1s"}}
    service = cleanup(start_service(write_toml(tmp_path / "c.toml", settings)))
    httpx.post(f"{service.url}/v1/ticks", json=[{"key": key, "value": 1} for key in CALM * 2]).raise_for_status()
    screen = Screen(browser, service.url).open(size=PHONE)
    screen.see("#troubles", "The feed has stopped: 16 of 16 keys are silent")
    assert screen.run("return document.getElementById('troubles').getBoundingClientRect().top") == 0
    assert "Live" not in screen.texts("#pulse")[0]
    screen.see("#episodes", "Critical")
    screen.find("#episodes [data-action=silence-episode]").click()
    screen.press("night desk", Keys.ENTER)
    screen.see("#attention", "silenced until", "Silenced: episode 1")
    screen.find("#episodes [data-action=resolve]").click()
    screen.find("#confirm").click()
    screen.see("#episodes", "None open")
    screen.see("#troubles", "The feed has stopped")
    screen.leave()
