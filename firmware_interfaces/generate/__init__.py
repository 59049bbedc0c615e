"""The files that are written from the declarations and the schedule."""
