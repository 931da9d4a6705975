"""MQTT: the daemon's link, a client and an embedded broker. Payloads are in `runtime.messages`."""
