"""Tables in files: one reader and one writer."""
