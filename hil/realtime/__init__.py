"""Flying against the clock."""
