"""Observations as hubs keep them: which files they are, their vintages, and what they measure."""
