"""Models of sensors and actuators, errors included."""
