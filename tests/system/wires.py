"""What stands around a site under test: a link that can fail, and a webhook that listens."""

import contextlib
import http.server
import math
import select
import socket
import threading
import time
from collections import deque

HOST = "127.0.0.1"


class Proxy:
    """Carries TCP from `port` to `target`, both on loopback, while `state` is "up".

    "refusing" closes every connection. "silent" swallows every byte and closes nothing, and a
    connection that has lost bytes stays like that, as when a router has forgotten it.

    `carried` has the time and size of all that crossed, either way. With an `uplink` in bytes a
    second, what goes to the target waits in a queue with no limit, as in a modem.
    """

    def __init__(self, target, uplink=math.inf):
        self.state, self._target, self._uplink = "up", target, uplink
        self.carried, self.connections = [], 0
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.state = "refusing"
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near):
        with contextlib.suppress(OSError), near, socket.socket() as far:
            if self.state == "up":
                far.connect((HOST, self._target))
                self._relay(near, far)
            while self.state != "refusing":
                if select.select([near], [], [], 0.1)[0] and not near.recv(65536):
                    return

    def _relay(self, near, far):
        """Returns when the link fails, and raises when either end closes."""
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        queue, free_at = deque(), 0.0
        self.connections += 1
        try:
            while self.state == "up":
                while queue and queue[0][0] <= time.time():
                    far.sendall(queue.popleft()[1])
                wait = min(max(queue[0][0] - time.time(), 0), 0.1) if queue else 0.1
                for end in select.select([near, far], [], [], wait)[0]:
                    if not (data := end.recv(65536 if self._uplink == math.inf else 512)):
                        raise ConnectionResetError
                    self.carried.append((time.time(), len(data)))
                    if end is far or self._uplink == math.inf:
                        (far if end is near else near).sendall(data)
                    else:
                        free_at = max(free_at, time.time()) + len(data) / self._uplink
                        queue.append((free_at, data))
        finally:
            self.connections -= 1


@contextlib.contextmanager
def webhook():
    """Yields a server whose `bodies` are all that was posted to it."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.bodies = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
