"""`adcs console`."""
