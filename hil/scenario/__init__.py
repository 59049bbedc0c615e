"""Scenario files: reading them, checking them, and splitting them into truth and belief."""
