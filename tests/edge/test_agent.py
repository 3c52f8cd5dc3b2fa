"""A hub process against the real broker."""

import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from queue import SimpleQueue

import pytest

from tests.system.processes import Launcher, wait_for
from tests.system.wires import Proxy
from vedette.runtime.embedded_broker import embedded_broker
from vedette_edge import compact
from vedette_edge.mqtt import Broker, make_client
from vedette_edge.protocol import Ack, Plan, Readings, Status

HUB = "vedette/v1/plant/hub-1"
PATIENCE = 20

pytestmark = pytest.mark.timeout(60)


class Coordinator:
    def __init__(self, client):
        self.client = client
        self.inbox = {"status": SimpleQueue(), "readings": SimpleQueue()}
        client.on_message = lambda _c, _d, m: self.inbox[m.topic.split("/")[4]].put(m.payload)

    def plan(self, tick, tick_ms=60_000):
        plan = Plan("e", tick, tick * tick_ms, tick_ms, 1, ("a",))
        self.client.publish(f"{HUB}/plan/f", plan.encode())

    def ack(self, readings):
        self.client.publish(f"{HUB}/ack/f", Ack.of(readings.spool, [readings.seq]).encode())

    def readings(self):
        return Readings.decode(self.inbox["readings"].get(timeout=PATIENCE))

    def wait_until(self, online):
        while True:
            status = Status.decode(self.inbox["status"].get(timeout=PATIENCE))
            if status.online == online:
                return status


@contextmanager
def coordinator_on(broker):
    client = make_client(broker, "coordinator")
    coordinator, subscribed = Coordinator(client), SimpleQueue()
    client.on_subscribe = lambda *_: subscribed.put(True)
    client.connect(broker.host, broker.port)
    client.subscribe([(f"{HUB}/status", 1), (f"{HUB}/readings/+", 0)])
    client.loop_start()
    try:
        subscribed.get(timeout=PATIENCE)
        yield coordinator
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.fixture
def start_hub(tmp_path):
    (tmp_path / "recording.csv").write_text("a,b\n1,2\n3,4\n")

    def start(broker):
        config = tmp_path / "hub.toml"
        config.write_text(
            f'site = "plant"\nname = "hub-1"\nbroker = "{broker}"\n'
            '[[sources]]\ntype = "recording"\npath = "recording.csv"\nloop = true\n'
        )
        command = [sys.executable, "-m", "vedette_edge", "run", config]
        hub = hubs.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        hubs.callback(hub.kill)
        return hub

    with ExitStack() as hubs:
        yield start


def wait_for_log(hub, words):
    assert any(words in line for line in hub.stderr)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_hub_answers_a_plan_and_says_goodbye(tmp_path, start_hub, stop):
    with embedded_broker(tmp_path) as broker, coordinator_on(broker) as coordinator:
        hub = start_hub(broker)
        coordinator.wait_until(online=True)
        coordinator.plan(0)
        coordinator.ack(coordinator.readings())
        coordinator.plan(1)
        assert coordinator.readings().values == {"a": 3}
        hub.send_signal(stop)
        assert coordinator.wait_until(online=False).backlog == 1
        assert hub.wait(PATIENCE) == 0


def test_killed_hub_leaves_its_will_and_resends_on_restart(tmp_path, start_hub):
    with embedded_broker(tmp_path) as broker, coordinator_on(broker) as coordinator:
        hub = start_hub(broker)
        coordinator.wait_until(online=True)
        coordinator.plan(0)
        unacknowledged = coordinator.readings()
        assert start_hub(broker).wait(PATIENCE) == 2
        hub.kill()
        hub.wait()
        coordinator.wait_until(online=False)
        start_hub(broker)
        assert coordinator.readings() == unacknowledged


@pytest.mark.slow
def test_hub_rotates_while_the_broker_is_down_and_delivers_afterwards(tmp_path, start_hub):
    with embedded_broker(tmp_path / "first") as broker, coordinator_on(broker) as coordinator:
        hub = start_hub(broker)
        coordinator.wait_until(online=True)
        coordinator.plan(0, tick_ms=300)
        first = coordinator.readings()
    wait_for_log(hub, "cannot be reached")
    with embedded_broker(tmp_path / "second", broker.port), coordinator_on(broker) as coordinator:
        backlog = coordinator.wait_until(online=True).backlog
        assert backlog > 2
        coordinator.plan(1000, tick_ms=300)
        live, *old = (coordinator.readings() for _ in range(backlog + 1))
    assert live.time == 300_000
    assert old[0] == first
    assert [list(message.values) for message in old[1:3]] == [["a"], ["b"]]
    assert [message.time for message in old] == sorted({message.time for message in old})


@pytest.mark.parametrize(
    ("code", "complaint"), [(5, "refused the connection (Not authorized)"), (0, "subscription")]
)
def test_refusal_is_logged_in_words(start_hub, code, complaint):
    with socket.create_server(("127.0.0.1", 0)) as server:
        hub = start_hub(Broker(*server.getsockname()))
        with server.accept()[0] as connection:
            connection.recv(4096)
            connection.sendall(bytes([0x20, 2, 0, code]))  # CONNACK
            if code == 0:
                packet_id = connection.recv(4096)[2:4]
                connection.sendall(b"\x90\x04" + packet_id + b"\x80\x00")  # SUBACK
            wait_for_log(hub, complaint)
            hub.terminate()
            assert hub.wait(PATIENCE) == 0


def test_hub_hangs_up_for_a_long_sleep_and_connects_when_a_reading_leaves_its_band(tmp_path):
    (tmp_path / "a").write_text("20")
    numbering = compact.Numbering(b"number", "e", 0, 100, False, 1, 0, ["a"])
    plan = compact.Plan(numbering.id, 0, 1, [[0]], ticks=3000, bands=compact.Bands({0: 5.0}))
    with ExitStack() as stack:
        broker = stack.enter_context(embedded_broker(tmp_path))
        coordinator = stack.enter_context(coordinator_on(broker))
        relay = stack.enter_context(closing(Proxy(broker.port)))
        (tmp_path / "hub.toml").write_text(
            f'site = "plant"\nname = "hub-1"\nbroker = "mqtt://127.0.0.1:{relay.port}"\n'
            '[[sources]]\ntype = "exec"\nsensors = ["a"]\n'
            'command = ["sh", "-c", "cat a; echo >> reads"]\n'
        )
        launch = Launcher(tmp_path)
        stack.callback(launch.end_all)
        launch("vedette-edge", "run", "hub.toml")
        assert coordinator.wait_until(online=True).protocol == 2
        heard = coordinator.inbox["readings"]
        coordinator.client.publish(f"{HUB}/plan/f", plan.encode())
        assert compact.decode(heard.get(timeout=PATIENCE)) == compact.Query(numbering.id)
        coordinator.client.publish(f"{HUB}/plan/f", numbering.encode())

        def reads():
            return len((tmp_path / "reads").read_text()) if (tmp_path / "reads").exists() else 0

        wait_for(lambda: not relay.connections, PATIENCE)
        carried, before = len(relay.carried), reads()
        wait_for(lambda: reads() > before + 10, PATIENCE)
        assert (len(relay.carried), coordinator.inbox["status"].empty()) == (carried, True)
        (tmp_path / "new").write_text("30")
        (tmp_path / "new").replace(tmp_path / "a")
        values = []
        while 30 not in values:
            batch = compact.decode(heard.get(timeout=PATIENCE))
            values += [entry.values[0] for entry in batch.entries if entry.values]
        assert set(values[: values.index(30)]) == {20}
        assert values.index(30) >= 5  # what it read in its sleep comes first
