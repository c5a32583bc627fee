"""What the user tells: `crs.toml`, and the options of one tape. May import basics."""
