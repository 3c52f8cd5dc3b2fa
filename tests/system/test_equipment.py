"""A hub's sources against real pymodbus and asyncua servers, which count what they are asked."""

import asyncio
import os
import re
import socket
import ssl
import threading
import tty
from contextlib import ExitStack

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.edge.hubs import PATIENCE, configured, eventually
from vedette_edge.clock import Moment
from vedette_edge.config import load_config
from vedette_edge.loop import HubLoop
from vedette_edge.protocol import Plan, Publication, Readings
from vedette_edge.sources.guard import close_sources
from vedette_edge.spool import Spool

# 215, -2, 1.5 as a float32, 70,000 with its low word first, an error code, then a ramp.
WORDS = [215, 0xFFFE, 0x3FC0, 0, 0x1170, 1, 0x8000, *range(7, 200)]
SENSORS = """
[sources.sensors]
a = {address = 0, scale = 0.1}
b = {address = 1, data_type = "int16"}
c = {address = 2, data_type = "float32"}
d = {address = 4, data_type = "uint32", word_order = "little"}
broken = {address = 6, data_type = "int16", scale = 0.1, error_codes = [-32768]}
input = {address = 1, register = "input"}
coil = {address = 1, register = "coil"}
absent = {address = 200}
elsewhere = {address = 0, unit = 9}
""" + "".join(f"r{n} = {{address = {n}}}\n" for n in range(7, 200))


@pytest.fixture(scope="module")
def loop():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield loop
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def run(loop, coroutine):
    return asyncio.run_coroutine_threadsafe(coroutine, loop).result(PATIENCE * 3)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def obey(folder, *sensors):
    """What a hub with the folder's hub.toml answers to a plan for these sensors."""
    sources, spool = load_config(folder / "hub.toml").sources, Spool(folder / "spool.db")
    hub, now = HubLoop("s", "h", spool, sources), Moment(0, 1.8e9, "boot")
    hub.connected(now)
    plan = Plan("e", 0, 0, 60_000, 1, sensors)
    hub.receive(Publication("vedette/v1/s/h/plan/f", plan.encode()), now)
    readings = Readings.decode(hub.poll(now)[0].payload)
    close_sources(sources)
    spool.close()
    return readings.values | readings.errors


class Plc:
    def __init__(self, server_type, source, **options):
        self.server_type, self.options = server_type, options
        self.source = f'type = "modbus"\n{source}\n'
        self.requests = []  # function code, address, count

    async def start(self):
        bits = [[SimData(0, values=[False, True] * 8, datatype=DataType.BITS)] for _ in "cd"]
        words = [[SimData(0, values=w, datatype=DataType.REGISTERS)] for w in (WORDS, [5, 6])]
        device = SimDevice(1, simdata=(*bits, *words))
        self.server = self.server_type(
            device, trace_pdu=self.count, trace_packet=self.only_unit_1, **self.options
        )
        await self.server.serve_forever(background=True)

    def count(self, sending, pdu):
        if not sending:
            self.requests.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    def only_unit_1(self, sending, packet):
        unit_at = 6 if self.server_type is ModbusTcpServer else 0
        return b"" if sending and packet[unit_at] != 1 else packet


def null_modem(loop, stack):
    """The names of two pseudo-terminals that are wired to each other."""
    (left, left_end), (right, right_end) = os.openpty(), os.openpty()
    for descriptor in (left, left_end, right, right_end):
        tty.setraw(descriptor)
        stack.callback(os.close, descriptor)

    async def wire():
        loop.add_reader(left, lambda: os.write(right, os.read(left, 1024)))
        loop.add_reader(right, lambda: os.write(left, os.read(right, 1024)))

    async def cut():
        loop.remove_reader(left)
        loop.remove_reader(right)

    run(loop, wire())
    stack.callback(lambda: run(loop, cut()))
    return os.ttyname(left_end), os.ttyname(right_end)


@pytest.fixture(params=["tcp", "rtu"])
def plc(request, loop):
    with ExitStack() as stack:
        if request.param == "tcp":
            port = free_port()
            source = f'host = "127.0.0.1"\nport = {port}'
            plc = Plc(ModbusTcpServer, source, address=("127.0.0.1", port))
        else:
            ours, theirs = null_modem(loop, stack)
            plc = Plc(ModbusSerialServer, f'device = "{ours}"', port=theirs, baudrate=9600)
        run(loop, plc.start())
        yield plc
        run(loop, plc.server.shutdown())


def test_modbus_server_is_asked_only_for_the_planned_registers(plc, tmp_path):
    with configured(tmp_path, plc.source + SENSORS):
        assert obey(tmp_path, "d", "a", "c", "unknown") == {
            "a": 21.5,
            "c": 1.5,
            "d": 70_000,
            "unknown": "not in this hub's config",
        }
    assert plc.requests == [(3, 0, 1), (3, 2, 4)]  # b, at 1, is not bridged


def test_modbus_joins_adjacent_registers_up_to_the_protocols_limit(plc, tmp_path):
    with configured(tmp_path, plc.source + SENSORS) as read:
        ramp = {f"r{n}": n for n in range(7, 200)}
        assert read(*ramp) == ramp
        assert read("b", "input", "coil") == {"b": -2, "input": 6, "coil": 1}
    assert plc.requests == [(3, 7, 125), (3, 132, 68), (1, 1, 1), (3, 1, 1), (4, 1, 1)]


def test_modbus_fault_costs_only_its_own_sensor(plc, tmp_path):
    with configured(tmp_path, plc.source + "timeout = 0.7" + SENSORS) as read:
        answers = read("broken", "r199", "absent", "elsewhere")
    assert answers["r199"] == 199
    assert "error code -32768" in answers["broken"]
    assert "illegal data address" in answers["absent"]
    assert "no answer from unit 9" in answers["elsewhere"]


def test_modbus_recovers_when_the_device_returns(plc, loop, tmp_path):
    with configured(tmp_path, plc.source + "timeout = 0.3" + SENSORS) as read:
        eventually(lambda: read("b") == {"b": -2})
        run(loop, plc.server.shutdown())
        assert re.search("refused|no answer", read("b")["b"])
        run(loop, plc.start())
        eventually(lambda: read("b") == {"b": -2})


VALUES = {"a": 1.5, "b": 7, "unplanned": 3.0, "text": "open", "bad": 4.0, "unsure": 5.0}
STATUSES = {
    "bad": ua.StatusCodes.BadSensorFailure,
    "unsure": ua.StatusCodes.UncertainLastUsableValue,
}


class Scada:
    def __init__(self, folder):
        self.folder, self.url = folder, f"opc.tcp://127.0.0.1:{free_port()}"
        self.source = (
            f'type = "opcua"\nurl = "{self.url}"\nnode = "ns=2;s={{sensor}}"\nscale = 2\n'
            f"sensors = {[*VALUES, 'gone']}\n"
        )
        self.requests = []

    async def start(self):
        for name in ("server", "hub"):
            files = self.folder / f"{name}.key.pem", self.folder / f"{name}.der"
            await setup_self_signed_certificate(*files, f"urn:{name}", "localhost", [], {})
        pem = ssl.DER_cert_to_PEM_cert((self.folder / "hub.der").read_bytes())
        (self.folder / "hub.pem").write_text(pem)
        server = self.server = Server(user_manager=self)
        await server.init()
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.key.pem")
        server.set_endpoint(self.url)
        kinds = ua.SecurityPolicyType
        server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_SignAndEncrypt])
        for name, value in VALUES.items():
            node = await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", value)
            status = ua.StatusCode(STATUSES.get(name, 0))
            await node.write_value(ua.DataValue(ua.Variant(value), status))
        server.subscribe_server_callback(CallbackType.PreRead, self.count)
        await server.start()

    def get_user(self, _server, username=None, password=None, certificate=None):
        known = username is None or (username, password) == ("hub", "right")
        return User(role=UserRole.User) if known else None

    def count(self, event, _):
        nodes = [item.NodeId for item in event.request_params.NodesToRead]
        if ours := [node.Identifier for node in nodes if node.NamespaceIndex == 2]:
            self.requests.append(ours)


@pytest.fixture(scope="module")
def scada(loop, tmp_path_factory):
    scada = Scada(tmp_path_factory.mktemp("scada"))
    run(loop, scada.start())
    yield scada
    run(loop, scada.server.stop())


def test_opcua_server_is_asked_only_for_the_planned_nodes(scada, tmp_path):
    scada.requests.clear()
    with configured(tmp_path, scada.source):
        assert obey(tmp_path, "a", "b") == {"a": 3, "b": 14}
    assert scada.requests == [["a", "b"]]


def test_opcua_status_that_is_not_good_is_not_a_value(scada, tmp_path):
    with configured(tmp_path, scada.source) as read:
        assert read("a", "text", "bad", "unsure", "gone") == {
            "a": 3,
            "text": "'open' is not a number",
            "bad": "status BadSensorFailure",
            "unsure": "status UncertainLastUsableValue",
            "gone": "status BadNodeIdUnknown",
        }


def test_opcua_recovers_when_the_server_returns(scada, loop, tmp_path):
    with configured(tmp_path, scada.source) as read:
        assert read("a") == {"a": 3}
        run(loop, scada.server.bserver.stop())
        assert scada.url in read("a")["a"]
        run(loop, scada.server.bserver.start())
        eventually(lambda: read("a") == {"a": 3})


@pytest.mark.parametrize(
    ("trusted", "password", "admitted"),
    [("server.der", "right", True), ("server.der", "wrong", False), ("hub.pem", "right", False)],
)
def test_opcua_needs_the_right_server_and_password(scada, trusted, password, admitted):
    (scada.folder / "password").write_text(password + "\n")
    keys = f"""certificate = "hub.pem"\nkey = "hub.key.pem"\nserver_certificate = "{trusted}"
        username = "hub"\npassword_file = "password"\n"""
    if trusted != "server.der":  # the server cannot decrypt the greeting, and stays silent
        keys += "timeout = 1"
    with configured(scada.folder, scada.source + keys) as read:
        answer = read("a")["a"]
    assert answer == 3 if admitted else re.search("BadUserAccessDenied|no answer", answer)
