"""The review desk in Chromium, served by real `vedette review` processes."""

import csv
import re
import shutil
import socket
from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.coordinator.alarms import samples
from tests.system.processes import Launcher, wait_for
from vedette.alarms.database import AlarmDatabase
from vedette.store.layout import Store

CHROMIUM = shutil.which("chromium")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
PATIENCE_MS = 120_000  # the first alarm page may have to compile its kernels
MARKUP = "<a href='/x'>a</a><b>&amp;\"%{x}"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium: apt install chromium")


@pytest.fixture(scope="module")
def made_demo(tmp_path_factory):
    launch = Launcher(tmp_path_factory.mktemp("demo"))
    try:
        launch("vedette", "demo", "--direct", "--out", "store").finish()
    finally:
        launch.end_all()
    return launch.folder / "store"


@pytest.fixture
def demo(made_demo, tmp_path):
    return shutil.copytree(made_demo, tmp_path / "demo")


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def errors():
    return []


@pytest.fixture
def page(browser, errors):
    """Far from UTC, which no time on a page may show. Any console error fails the test."""
    with browser.new_context(timezone_id="Asia/Tokyo") as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert errors == []


def review(launch, store, port=None):
    server = launch("vedette", "review", store, "--listen", f"127.0.0.1:{port or free_port()}")
    wait_for(lambda: "http://" in server.out or server.process.poll() is not None)
    assert "http://" in server.out, server.err
    return server, re.search(r"http://\S+", server.out)[0]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def stop(server):
    server.process.terminate()
    server.finish()


def follow(page, name):
    """Waits for the next page to load, since its buttons do nothing until its scripts have run."""
    with page.expect_navigation():
        page.get_by_role("link", name=name).click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).press("Enter")


def give_name(page, name):
    page.get_by_label("Your name").fill(name)
    page.keyboard.press("Enter")


def test_acknowledgement_and_note_survive_a_restart(launch, demo, page):
    port = free_port()
    server, url = review(launch, demo, port)
    page.goto(url)
    page.get_by_role("link", name="above what was expected").press("Enter")
    expect(page.locator("#readings-1 .point").first).to_be_visible()
    press(page, "Acknowledge")
    give_name(page, "Ada")
    expect(page.locator("#heading .state")).to_have_text("Acknowledged")
    page.get_by_label("Note").fill(MARKUP)
    press(page, "Add note")
    expect(page.locator("#history")).to_contain_text(MARKUP)

    server.process.kill()
    server.process.wait()
    review(launch, demo, port)
    page.reload()
    expect(page.locator("#heading .state")).to_have_text("Acknowledged")
    expect(page.locator("#history")).to_contain_text("Ada acknowledged it")
    expect(page.locator("#history")).to_contain_text(f"Ada added a note {MARKUP}")
    expect(page.locator("#user")).to_have_text("Ada")


def test_buttons_work_while_the_plotting_library_is_still_loading(launch, demo, page):
    _, url = review(launch, demo)
    page.goto(url)
    link = page.get_by_role("link", name="above what was expected").get_attribute("href")
    press(page, "Set your name")
    give_name(page, "Ada")
    expect(page.locator("#user")).to_have_text("Ada")
    held = []
    page.route("**/plotly.min.js", lambda route: held.append(route))
    page.goto(url + link, wait_until="commit")
    expect(page.locator("#user")).to_have_text("Ada")  # which the page's script writes
    press(page, "Acknowledge")
    expect(page.locator("#heading .state")).to_have_text("Acknowledged")
    held.pop().continue_()
    expect(page.locator("#readings-1 .point").first).to_be_visible()


def test_silence_is_set_from_an_alarm_and_ends(launch, demo, page, errors):
    _, url = review(launch, demo)
    page.goto(url)
    follow(page, "above what was expected")
    follow(page, "Silence its sensors")
    expect(page.get_by_label("Sensors")).not_to_have_value("")
    page.get_by_label("Why", exact=True).fill(MARKUP)
    press(page, "Silence")
    give_name(page, "Ada")
    expect(page.locator("#unended .state")).to_have_text("On")
    expect(page.locator("#unended")).to_contain_text(MARKUP)
    page.goto(url)
    follow(page, "Silenced")
    press(page, "End silence 1")
    page.get_by_label("Why it ends").fill("Done early")
    press(page, "End it")
    expect(page.locator("#ended")).to_contain_text(re.compile("Ended by Ada.*Done early"))
    expect(page.locator("#nav-Silences .count")).to_have_count(0)

    page.get_by_label("Sensors").fill("nothing*")
    press(page, "Silence")
    expect(page.locator("#outcome")).to_contain_text('no sensor matches "nothing*"')
    assert "422" in errors.pop()
    page.get_by_label("Sensors").fill("*")
    page.locator("[name=span]").select_option("Until a time")
    day = f"{datetime.now(UTC) + timedelta(days=2):%Y-%m-%d}"
    page.locator("[name=from]").fill(f"{day}T06:00")
    page.locator("[name=until]").fill(f"{day}T07:00")
    page.locator("[name=every]").select_option("Every week")
    press(page, "Silence")
    planned = f"{day} 06:00:00 UTC to {day} 07:00:00 UTC, every 7d"
    expect(page.locator("#unended #silence-2")).to_contain_text(planned)

    page.request.post(f"{url.rstrip('/')}/api/silences", data={"sensors": ["*"], "until": "1s"})
    expect(page.locator("#ended #silence-3 .state")).to_have_text("Ended")  # by itself


def test_both_explanations_are_asked_for_drawn_and_kept(launch, demo, page):
    port = free_port()
    server, url = review(launch, demo, port)
    page.goto(url)
    follow(page, "above what was expected")
    expect(page.locator("#map .textpoint").first).to_be_visible()
    spans = "[...document.querySelectorAll('.together')].map(p => String(p.layout.xaxis.range))"
    (whole,) = set(page.evaluate(spans))
    plot = page.locator("#readings-1 .nsewdrag")
    plot.hover(position={"x": 90, "y": 50})
    box = plot.bounding_box()
    page.mouse.down()  # not drag_to, which waits for the cover that plotly lays over a drag to go
    page.mouse.move(box["x"] + 300, box["y"] + 50, steps=5)
    page.mouse.up()
    page.wait_for_function(f"whole => !{spans}.includes(whole)", arg=whole)
    assert len(set(page.evaluate(spans))) == 1
    page.get_by_label("Note").fill("half a thought")
    press(page, "Get a second opinion")
    press(page, "Compare before and after")
    for _ in range(2):
        expect(page.locator("#spatial strong")).to_have_text("Not by itself.")  # it is a hot spot
        expect(page.locator("#equation .abnormal").first).to_be_visible()
        for plot in ("spatial-stations", "spatial-map", "equation-misfit"):
            expect(page.locator(f"#{plot} .point").last).to_be_visible()
        if server.process.poll() is None:
            expect(page.get_by_label("Note")).to_have_value("half a thought")
            stop(server)
            review(launch, demo, port)
            page.reload()


def test_list_shelves_the_filtered_alarms_and_downloads_them(launch, demo, page):
    page.goto(review(launch, demo)[1] + "/alarms")
    page.get_by_role("link", name=re.compile("^All")).click()
    page.wait_for_url("**/alarms?sort=newest")
    page.get_by_text("More filters").click()
    page.get_by_label("Kind").select_option("change")
    page.wait_for_url("**/alarms?sort=newest&kind=change")
    page.get_by_label("Select every alarm").check()
    press(page, "Shelve for")
    give_name(page, "Ada")
    expect(page.locator("#outcome")).to_have_text("Recorded.")
    states = {(alarm["kind"], alarm["state"]) for alarm in launch.alarms(demo)}
    assert states == {("change", "shelved"), ("outlier", "open")}
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert {row["state"] for row in rows} == {"shelved"}


def test_five_actions_reach_a_stations_active_alarms_and_close_the_cleared(launch, demo, page):
    store = Store(demo)
    with AlarmDatabase(store.alarms) as database:
        samples.copy(database, *samples.mixed(200 - len(database.entries())))
        before = [entry.alarm for entry in database.entries()]
    over = {alarm.id for alarm in before if alarm.cleared_ms}
    wanted = {one.id for one in before if "Straße" in str(one.sensors)} - over
    assert len(before) == 200
    assert len(over) > 100
    assert len(wanted) > 2
    page.add_init_script("localStorage.setItem('vedette.user', 'Ada')")  # asked once a browser
    page.goto(review(launch, demo)[1] + "/alarms")
    actions = []

    def do(action, *args):
        actions.append(action)
        action(*args)

    do(page.get_by_label("Search").fill, "straß")
    do(page.keyboard.press, "Enter")
    page.wait_for_url("**q=*")
    assert {box.get_attribute("value") for box in page.locator("[name=ids]").all()} == wanted
    do(page.get_by_role("link", name="Cleared, not closed").click)
    page.wait_for_url("**condition=cleared*")
    with AlarmDatabase(store.alarms) as database:
        samples.copy(database, samples.alarm("unseen", cleared_ms=2000))
        do(page.get_by_label(f"Select all {len(over)} alarms that match").check)
        do(page.get_by_role("button", name="Close as real").click)
        expect(page.locator("#outcome")).to_have_text(f"Recorded for {len(over)} alarms.")
        assert {one.alarm.id for one in database.entries() if one.state == "closed"} == over
    assert len(actions) <= 5


def test_overview_updates_keeps_focus_and_says_when_it_is_stale(launch, demo, page, errors):
    server, url = review(launch, demo)
    page.goto(url)
    link = page.locator("#attention .what a").first
    id = link.get_attribute("id").removeprefix("alarm-")
    link.focus()
    assert page.request.post(f"{url}/api/alarms/{id}/ack", data={}).ok
    expect(page.locator("#all-acknowledged")).to_have_text("1 acknowledged")
    expect(page.locator(f"#alarm-{id}")).to_be_focused()
    assert errors == []

    stop(server)
    expect(page.get_by_role("alert")).to_contain_text("out of date")
    page.close()
    errors.clear()  # the refused connections


def test_sweeps_step_by_keyboard_and_every_page_fits_a_phone(launch, demo, page):
    url = review(launch, demo)[1]
    page.set_viewport_size({"width": 360, "height": 740})
    alarm = launch.alarms(demo)[0]
    sensor = f"/sensor?id={alarm['sensors'][0]}"
    for path in ("/", "/alarms", f"/alarms/{alarm['id']}", sensor, "/sweeps?number=3"):
        page.goto(url + path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
    page.get_by_role("slider").press("ArrowLeft")
    expect(page.locator("#when")).to_contain_text("sweep 2 of")
    press(page, "Later")
    expect(page.locator("#when")).to_contain_text("sweep 3 of")


def test_station_to_inspect_is_marked_as_known_and_unmarked(launch, tmp_path, page):
    values = 20 + np.random.default_rng(0).normal(size=(90, 12)) + 8 * (np.arange(12) == 0)
    with (tmp_path / "readings.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[MARKUP.replace("/", ""), *"bcdefghijkl"], *values.tolist()])
    flags = ("--out", "out", "--direct", "--learn", "80", "--sweep-every", "10")
    launch("vedette", "replay", "readings.csv", *flags).finish()
    page.goto(review(launch, tmp_path / "out")[1] + "/sweeps")
    page.get_by_label("A note to go with").fill(MARKUP)
    press(page, f"Mark {MARKUP.replace('/', '')} as known")
    give_name(page, "Ada")
    expect(page.locator("#to-inspect")).to_contain_text(f"by Ada {MARKUP}")
    assert page.locator("#inspection b").count() == 0
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#inspect-link")).to_contain_text("to inspect")


def test_sensor_name_stays_text_in_pages_and_plots(launch, tmp_path, page):
    values = 20 + np.random.default_rng(0).normal(size=(600, 4))
    values[500:, 0] += 8
    with (tmp_path / "readings.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[MARKUP, "b", "c", "d"], *values.tolist()])
    launch("vedette", "replay", "readings.csv", "--out", "out", "--direct").finish()
    page.goto(review(launch, tmp_path / "out")[1])
    follow(page, f"{MARKUP} moved")
    expect(page.get_by_role("heading", level=1)).to_contain_text(MARKUP)
    expect(page.locator("#readings-1")).to_contain_text("00:08")  # in Tokyo, 09:08
    dot = page.locator("#map .point").last
    dot.hover(force=True)
    expect(page.locator("#map .hovertext")).to_contain_text(MARKUP)
    assert page.locator("a[href='/x'], b, svg a").count() == 0
    dot.click(force=True)
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Sensor {MARKUP}")


def test_map_with_no_coordinates_has_room_for_every_long_name(launch, tmp_path, page):
    names = [f"Temperature @ {height}m [C]" for height in (2, 10, 20, 50, 80, 100)]
    values = 20 + np.random.default_rng(0).normal(size=(600, len(names)))
    values[500:, 0] += 8
    with (tmp_path / "readings.csv").open("w", newline="") as file:
        csv.writer(file).writerows([names, *values.tolist()])
    launch("vedette", "replay", "readings.csv", "--out", "out", "--direct").finish()
    page.goto(review(launch, tmp_path / "out")[1])
    follow(page, f"{names[0]} moved")
    labels = page.locator("#map .textpoint")
    expect(labels.first).to_be_visible()
    assert sorted(labels.all_text_contents()) == sorted(names)
    boxes = [label.bounding_box() for label in labels.all()]
    for one, other in combinations(boxes, 2):
        assert any(
            one[start] + one[size] <= other[start] or other[start] + other[size] <= one[start]
            for start, size in (("x", "width"), ("y", "height"))
        )
