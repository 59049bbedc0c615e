"""The world around the craft: frames, Sun, field and air."""
