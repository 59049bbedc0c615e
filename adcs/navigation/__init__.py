"""Where the craft is, and which way it points."""
