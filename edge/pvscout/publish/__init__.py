"""MQTT: the outbox goes to the broker, with status, position, stats and commands."""
