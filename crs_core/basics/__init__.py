"""Arrays, tables, times, text, errors and locations. Imports nothing else of crs."""
