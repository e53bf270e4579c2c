"""Searches: the best parameters, preference regions, the worst error rate."""
