"""The shells around the loops: processes, the broker, Ray, MQTT and the clock."""
