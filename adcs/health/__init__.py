"""Fault detection, isolation and recovery, from measurements alone."""
