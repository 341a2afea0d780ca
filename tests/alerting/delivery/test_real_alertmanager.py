"""What people hear through the real program. The service's clock starts behind, so that it is never ahead of that."""

import time

import pytest
from studies.cluster import wait_until

from tests.support.service import CRITICAL, EVERY_ALERT, WARNING


def heard(alertmanager):
    alerts = [alert for message in alertmanager.people.accepted for alert in message["alerts"]]
    return {(alert["status"], alert["labels"]["severity"]) for alert in alerts}


@pytest.fixture
def paged(desk, alertmanager):
    desk.ahead = -5000
    desk.open(alertmanager.settings(), **EVERY_ALERT).warm().send([WARNING])
    desk.wait()
    wait_until(lambda: heard(alertmanager), "the page")
    return desk


def test_an_escalation_pages_and_resolves_nothing_until_the_end(paged, alertmanager):
    paged.send([CRITICAL])
    paged.wait()
    wait_until(lambda: len(heard(alertmanager)) > 1, "the second page")
    assert heard(alertmanager) == {("firing", "warning"), ("firing", "critical")}
    assert {labels["incident"] for labels in alertmanager.firing()} == {"1"}
    paged.wait(3601)
    paged.wait()
    assert alertmanager.firing() == []
    wait_until(lambda: ("resolved", "critical") in heard(alertmanager), "the all-clear")


@pytest.mark.parametrize(("action", "body"), [("acknowledge", {}), ("silence", {"duration": "2h"})])
def test_it_goes_on_firing_while_someone_is_on_it_even_if_alertmanager_restarts(paged, alertmanager, action, body):
    paged.http.post(f"/v1/episodes/1/{action}", json=body).raise_for_status()
    paged.wait(600)
    alertmanager.restart()
    paged.wait(16)
    assert len(alertmanager.firing()) == 1
    assert heard(alertmanager) == {("firing", "warning")}


def test_a_service_that_stops_gives_no_all_clear(paged, alertmanager):
    paged.close()
    time.sleep(2.5)  # two of its intervals. By its clock, the service was last heard over an hour ago
    assert (len(alertmanager.firing()), heard(alertmanager)) == (1, {("firing", "warning")})


@pytest.mark.parametrize("restarts", [False, True])
def test_one_that_is_resolved_at_once_ends_within_a_minute(paged, alertmanager, restarts):
    paged.http.post("/v1/episodes/1/resolve", json={"by": "night desk"}).raise_for_status()
    paged.wait()
    assert len(alertmanager.firing()) == 1  # or a group_wait of 30 seconds would swallow it
    if restarts:
        paged.open(alertmanager.settings(), **EVERY_ALERT)
    for _ in range(11):
        paged.wait(5)
    assert alertmanager.firing() == []
