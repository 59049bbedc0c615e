"""From errors to torque requests, and from requests to actuator commands."""
