"""The bridge between densitystack and R."""
