"""MQTT: the messages, a client and an embedded broker."""
