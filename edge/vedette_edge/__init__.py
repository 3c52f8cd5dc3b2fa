"""The hub agent and the wire protocol. Imports only paho-mqtt and the standard library."""
