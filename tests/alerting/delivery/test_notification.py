import pytest

from monitor.alerting.delivery import notification
from monitor.alerting.delivery.news import news_in


@pytest.mark.parametrize("count", range(5, 100, 5))
def test_each_part_of_a_long_resolution_lists_its_episode_once(count):
    (news,) = news_in(notification.trial(0.0, None, "resolved"))
    news["incidents"] = [news["incidents"][0] | {"id": number} for number in range(count)]
    bodies = list(notification.digest(0.0, [news], None, may_split=True))
    assert {len(body["episodes"]) for body in bodies} == {1}
    assert [each["id"] for body in bodies for each in body["incidents"]] == list(range(count))
