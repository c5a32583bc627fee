"""One module for each group of subcommands. Heavy imports stand inside the functions."""
