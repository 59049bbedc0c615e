"""Devices played from the simulator, each speaking its own wire protocol."""
