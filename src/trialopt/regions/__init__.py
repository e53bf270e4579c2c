"""How the best design changes with the inputs: maps, sensitivity and the trade-off."""
