"""From raw samples to calibrated readings in body axes, screened for validity and age."""
