"""Results as files: plots, CSV, Parquet, FTH and CDF."""
