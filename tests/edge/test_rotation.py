from tests.edge.rig import time_of


def test_hub_reads_its_share_in_rotation_after_three_silent_ticks(hub):
    hub.plan(0, "")
    assert hub.poll(1, 2, 2.9, 3, 3.5, 4, 5) == []
    assert hub.source.reads == [(3, "ab"), (4, "cd"), (5, "ea")]
    assert len(hub.spool) == 3


def test_plan_ends_rotation_and_the_spool_follows_the_live_reading(hub):
    hub.plan(0, "")
    hub.poll(3, 4)
    assert [m.time for m in hub.plan(5, "a")] == [time_of(5), time_of(3), time_of(4)]


def test_plan_for_a_tick_read_in_rotation_gets_that_reading(hub):
    hub.plan(0, "")
    hub.poll(3)
    (answer,) = hub.plan(3, "e", at=3.1)
    assert answer.values.keys() == set("ab")


def test_stale_plan_ends_rotation(hub):
    hub.plan(0, "")
    hub.poll(3, 4)
    assert [m.time for m in hub.plan(1, "e", at=4.5)] == [time_of(3), time_of(4)]
    hub.poll(5, 6, 7)
    assert len(hub.source.reads) == 2


def test_rotation_leaves_out_the_sensors_of_other_fields(disk_hub):
    disk_hub.plan(0, "abc", field="other", lockstep=True)
    disk_hub.plan(0, "b", share=9)
    disk_hub.restart()
    disk_hub.poll(3)
    assert disk_hub.source.reads[-1] == (3, "bde")


def test_count_and_rotation_go_on_when_restarted_alone(disk_hub):
    disk_hub.plan(0, "")
    disk_hub.poll(3)
    disk_hub.restart()
    disk_hub.poll(3.5, 8)
    assert disk_hub.source.reads == [(3, "ab"), (8, "cd")]


def test_readings_after_a_reboot_are_placed_by_the_first_plan(disk_hub):
    disk_hub.plan(0, "")
    disk_hub.restart(boot="second")
    disk_hub.poll(10, 11, 12, 13, 14)
    disk_hub.restart()
    disk_hub.loop.connected(disk_hub.at(14.5))
    assert disk_hub.poll(14.5) == []
    sent = disk_hub.plan(100, "a", at=16)
    assert [m.time for m in sent] == [time_of(100), time_of(97), time_of(98)]


def test_reading_is_never_placed_on_a_tick_already_read(disk_hub):
    disk_hub.ack([disk_hub.plan(97, "a")[0].seq], at=97)
    disk_hub.restart(boot="second")
    disk_hub.poll(10, 13, 14)
    disk_hub.loop.connected(disk_hub.at(16))
    assert [m.time for m in disk_hub.plan(100, "", at=16)] == [None, time_of(98)]


def test_readings_of_a_boot_that_heard_no_plan_go_out_without_a_time(disk_hub):
    disk_hub.plan(0, "")
    disk_hub.restart(boot="second")
    disk_hub.poll(10, 13, 14)
    disk_hub.restart(boot="third")
    disk_hub.loop.connected(disk_hub.at(15))
    assert [m.time for m in disk_hub.plan(100, "", at=15)] == [None, None]


def test_polling_only_when_due_misses_no_tick(hub):
    now = 123_456.789
    hub.plan(0, "", at=now, tick_ms=70)
    for _ in range(200):
        now = hub.loop.next_due(hub.at(now))
        hub.poll(now)
    assert [tick for tick, _ in hub.source.reads] == list(range(3, 203))
