"""Messages, the bus that holds them, and tasks that pass them: the frame for any schedule."""
