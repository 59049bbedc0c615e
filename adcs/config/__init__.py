"""The flight side's typed configuration: what it believes about the craft, and how it is tuned."""
