"""Errors, limits, parallel work and atomic writes."""
