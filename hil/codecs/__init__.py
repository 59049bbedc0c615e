"""Each device's wire format, both ways, with no I/O."""
