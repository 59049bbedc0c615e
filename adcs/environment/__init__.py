"""On-board models of the Earth, its field and the Sun."""
