"""All that knows what a hub is: its settings, layouts, truth, members and rules, and its jobs."""
