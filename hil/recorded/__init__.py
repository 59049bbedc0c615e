"""Navigation and calibration on recorded sensor data."""
