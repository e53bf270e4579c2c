"""Pure functions on arrays of statistics: tests and decision rules."""
