"""Plots, CDF, tables, classic tapes and listings. May import analysis and below, but no mission."""
