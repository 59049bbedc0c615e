"""Commands up to a running flight, and telemetry down from it."""
