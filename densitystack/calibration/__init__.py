"""Ordinary and tail calibration, and recalibration maps."""
