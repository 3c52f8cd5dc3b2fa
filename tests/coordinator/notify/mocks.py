"""Servers on loopback that stand in for services."""

import email
import email.policy
import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from aiosmtpd.controller import Controller

SECRET = "hunter2"


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Hook(ThreadingHTTPServer):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            text = self.rfile.read(int(self.headers["Content-Length"])).decode()
            posted = json.loads(text) if text.startswith("{") else dict(parse_qsl(text))
            self.server.tries += 1
            self.server.answering.wait()
            status = 400 if self.server.refuses(posted) else self.server.status
            if status == 200:
                self.server.request = (self.path, self.headers["Authorization"])
                self.server.posts.append(posted)
                self.server.messages.append(posted.get("message"))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.messages, self.status, self.tries, self.answering = [], 200, 0, threading.Event()
        self.posts, self.refuses = [], lambda posted: False
        self.answering.set()
        self.plain = f"http://ann:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?key=é"
        self.url = f"json://ann:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?rto=60"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class Mail:
    """Refuses connections until it is started."""

    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.server = Controller(self, "127.0.0.1", port, server_hostname="localhost")
        self.url = f"mailto://127.0.0.1:{port}?from=v@example.org&to={SECRET}@example.org"
        self.messages = []

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if "spam" in message.get_body(("plain",)).get_content():
            return "554 Rejected"
        self.messages.append(message)
        return "250 OK"
