"""Hub folders, CSV and Parquet."""
