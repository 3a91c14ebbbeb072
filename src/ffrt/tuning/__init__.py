"""Models in, numbers out. docs/tuning.md gives the formulas and their sources."""
