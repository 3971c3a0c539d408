"""Scoring rules and comparisons."""
