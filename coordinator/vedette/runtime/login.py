"""Tries the coordinator's login at a broker, without disturbing a running site."""

import secrets

from vedette_edge.link import try_login
from vedette_edge.mqtt import Broker
from vedette_edge.protocol import Topic


def login_trouble(site: str, broker: Broker) -> str | None:
    # A broker drops the client whose id is used again, so this one is no field's.
    client_id = f"vedette:{site}:check:{secrets.token_hex(4)}"
    return try_login(broker, client_id, [str(Topic(site, "+", "status"))])
