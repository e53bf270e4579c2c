"""The deterministic routes, each named after the design or the region that it integrates."""
