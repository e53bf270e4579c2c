"""What is checked of a design once it is found: its level, its estimates, and what it exploits."""
