"""A seeded search for faults that outlive their cause."""
