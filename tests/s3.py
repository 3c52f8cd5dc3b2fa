"""An S3 service on loopback: moto's server, as a process of its own."""

import contextlib
import secrets
import socket
import subprocess
import sys

import botocore.session

from tests.system.processes import wait_for
from vedette.runtime.embedded_broker import free_port

CREDENTIALS = {"AWS_ACCESS_KEY_ID": "testing", "AWS_SECRET_ACCESS_KEY": "testing"}


class S3:
    def __init__(self):
        self.port = free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(self.port)]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def new_bucket(self):
        wait_for(self._listens)
        client = botocore.session.get_session().create_client(
            "s3",
            region_name="us-east-1",
            endpoint_url=self.endpoint,
            **{name.lower(): value for name, value in CREDENTIALS.items()},
        )
        client.create_bucket(Bucket=(name := f"plant-{secrets.token_hex(4)}"))
        return f"s3://{name}/site one"

    def close(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False
