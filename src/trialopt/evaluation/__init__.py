"""Averaging over trials and the prior; parallel work."""
