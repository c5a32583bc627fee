"""Start or find a Prefect server and its runner, and take a batch through it. May import flows and crs_core."""
