"""A page that a release has sent, or has yet to send, is seen through by today's service."""

from contextlib import closing, contextmanager

import httpx
from studies.cluster import Command, free_address, wait_until, write_toml

from tests.support.service import CALM, CRITICAL, SECRET, Listener, batch, everything


@contextmanager
def serving(code, folder, receivers):
    table = {"database": str(folder / "db"), "group_wait": "10ms", "receivers": receivers}
    config = write_toml(folder / "service.toml", {"kind": "loss", "service": table})
    address = free_address()
    arguments = "serve", "--config", config, "--port", address.partition(":")[2]
    with closing(Command(folder, address, *arguments, env=code.env | {"TAILMON_WEBHOOK_SECRET": SECRET})) as command:
        wait_until(lambda: command.answers("/healthz"), "the service", 300)
        with httpx.Client(base_url=command.url, timeout=60) as client:
            yield client
        assert command.stop() == 0


def test_what_waits_is_delivered_and_what_is_firing_is_ended(release, today, tmp_path, cleanup):
    down = cleanup(Listener([500] * 1000))
    manager = cleanup(Listener(signed=False))
    receivers = [down.settings(timeout="10s"), manager.settings("am", type="alertmanager", timeout="10s")]
    with serving(release, tmp_path, receivers) as client:
        client.post("/v1/ticks", json=batch([*CALM, CRITICAL])).raise_for_status()
        wait_until(lambda: down.attempts and everything(client, "/v1/notifications", state="delivered"), "both tries")
    (fired,) = manager.accepted[0]
    down.faults.clear()

    with serving(today, tmp_path, receivers) as client:
        wait_until(lambda: down.accepted, "the page that waited")
        client.post("/v1/episodes/1/resolve", json={"by": "night desk"}).raise_for_status()
        wait_until(
            lambda: not everything(client, "/v1/notifications", state="pending") and down.accepted[1:], "the ends"
        )
    assert down.accepted[0]["id"] == down.attempts[0]
    assert down.events() == [("opened", "a", "critical"), ("resolved", "a", "critical")]
    (ended,) = manager.accepted[-1]
    assert (ended["labels"], ended["endsAt"] < fired["endsAt"]) == (fired["labels"], True)
