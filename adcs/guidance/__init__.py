"""Which way the craft should point, and a flyable path to it."""
