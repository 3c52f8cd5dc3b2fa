from dataclasses import replace

import pytest

from tests.coordinator.alarms.samples import alarm, copy
from vedette.alarms.database import AlarmDatabase, Filter
from vedette.alarms.intake import LONGEST_REST_MS
from vedette.store.journal import events
from vedette.store.layout import Store

IDS = [f"t{number}" for number in range(5000)]


def wide(count):
    return alarm("wide", *IDS[:count])


class Site:
    def __init__(self, folder):
        self.store, self.now, self.pages = Store(folder).prepared(), 0, 0
        self.open()

    def open(self):
        self.database = AlarmDatabase(self.store.alarms, lambda: self.now)

    def commit(self, *alarms):
        events(self.store, "hall").write(self.pages, [one.to_record() for one in alarms])
        self.pages += 1
        return self.step()

    def step(self, patient=True):
        return list(self.database.intake.copy_events(self.store, "hall", patient))

    @property
    def stored(self):
        return self.database.get("wide").alarm


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    site.commit(wide(4000))
    yield site
    site.database.close()


def test_revision_writes_rows_only_for_the_sensors_that_came_or_went(site):
    database = site.database
    before = database._db.total_changes
    copy(database, alarm("wide", *IDS[4002:0:-1]))
    gone, come, alarm_and_page, catalogue, new_lead = 1, 3, 2, 11, 1
    written = gone + come + alarm_and_page + catalogue + new_lead
    assert database._db.total_changes - before == written
    assert [database.count(Filter(sensor=id)) for id in ("t0", "t1", "t4002")] == [0, 1, 1]


def test_wide_alarm_that_is_revised_every_second_is_written_once_in_a_rest(site):
    written = {4000}
    for second in range(1, 70):
        site.now = 1000 * second
        site.commit(wide(4000 + second))
        written.add(len(site.stored.sensors))
    assert written == {4000, 4030, 4060}
    site.now += LONGEST_REST_MS
    site.step()
    assert (site.stored, site.database.intake.pages_copied("hall")) == (wide(4069), 70)


@pytest.mark.parametrize(
    "news",
    [alarm("new"), replace(wide(4001), cleared_ms=5000), replace(wide(4001), kind="stuck")],
)
def test_news_does_not_wait(site, news):
    site.commit(wide(4001))
    site.commit(news)
    assert site.database.get(news.id).alarm == news
    assert len(site.stored.sensors) == 4001


@pytest.mark.parametrize("crash", [False, True])
def test_waiting_revision_outlasts_a_stop_and_a_crash(site, crash):
    site.commit(wide(4001))
    assert site.stored == wide(4000)
    if crash:
        site.database.close()
        site.open()
    site.step(patient=crash)
    assert site.stored == wide(4001)


def test_change_of_kind_is_one_line_of_the_history(site):
    stuck = replace(wide(4000), kind="stuck")
    site.commit(stuck)
    copy(site.database, stuck)  # as after a crash
    lines = [(line.user, line.action, line.text) for line in site.database.history("wide")]
    assert lines == [("", "kind", "its kind went from change to stuck")]


def test_history_keeps_the_sensor_that_an_alarm_was_raised_on(site):
    for sensors in ("ab", "ba", "ab", "ba"):
        copy(site.database, alarm("narrow", *sensors))
    lines = [(line.action, line.text) for line in site.database.history("narrow")]
    assert lines == [("lead", "it was raised on a, and more readings then pointed to b")]
