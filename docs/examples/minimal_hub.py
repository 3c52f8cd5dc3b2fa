"""A hub that needs only paho-mqtt: python minimal_hub.py HOST PORT SITE HUB"""

import json
import random
import socket
import sys

from paho.mqtt.client import CallbackAPIVersion, Client

SENSORS = {"t1": lambda: random.gauss(20, 1), "t2": lambda: random.gauss(21, 1)}
host, port, site, name = sys.argv[1:]
root, spool_id = f"vedette/v1/{site}/{name}", random.randbytes(8).hex()
spool, last_read, seq = {}, {}, 0  # in memory, so each start is a new spool


def on_message(client, _data, message):
    global seq
    (kind, field), body = message.topic.split("/")[-2:], json.loads(message.payload)
    kept = spool.setdefault(field, {})
    if kind == "ack" and body["spool"] == spool_id:
        for done in [n for n in kept if any(a <= n <= b for a, b in body["ranges"])]:
            del kept[done]
    elif kind == "plan" and body["sensors"] and not message.retain:
        if body["tick"] > last_read.get((field, body["epoch"]), -1):
            last_read[field, body["epoch"]], seq = body["tick"], seq + 1
            values = {s: SENSORS[s]() for s in body["sensors"] if s in SENSORS}
            errors = {s: "not in this hub's config" for s in body["sensors"] if s not in SENSORS}
            readings = {"time": body["time"], "values": values, "errors": errors}
            kept[seq] = json.dumps({"spool": spool_id, "seq": seq} | readings)
        for n in [*kept][-1:] + [*kept][:-1][:10]:  # the answer, then the oldest with no ack
            client.publish(f"{root}/readings/{field}", kept[n])


client = Client(CallbackAPIVersion.VERSION2, f"{site}-{name}")
client.will_set(f"{root}/status", '{"online":false}', qos=1, retain=True)
client.on_socket_open = lambda _c, _d, s: s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.on_connect = lambda *_: client.subscribe([(f"{root}/plan/+", 0), (f"{root}/ack/+", 0)])
client.on_subscribe = lambda *_: client.publish(f"{root}/status", '{"online":true}', 1, True)
client.on_message = on_message
client.connect(host, int(port))
client.loop_forever()
