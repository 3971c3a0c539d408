"""Running a hub: the settings, the submission of a round, and its account."""
