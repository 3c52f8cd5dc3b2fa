"""What stands around a site under test: a link that can fail, and a webhook that listens."""

import contextlib
import http.server
import select
import socket
import threading

HOST = "127.0.0.1"


class Proxy:
    """Carries TCP from `port` to `target`, both on loopback, while `state` is "up".

    "refusing" closes every connection. "silent" swallows every byte and closes nothing, and a
    connection that has lost bytes stays like that, as when a router has forgotten it.
    """

    def __init__(self, target):
        self.state, self._target = "up", target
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
        while self.state == "up":
            for end in select.select([near, far], [], [], 0.1)[0]:
                if not (data := end.recv(65536)):
                    raise ConnectionResetError
                (far if end is near else near).sendall(data)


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
