"""Averaging a design over trials and over the prior; parallel work."""
