"""What the designs share."""
