"""CCSDS attitude ephemeris messages."""
