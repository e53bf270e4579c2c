"""A design as looks, a test and rules; and the one loop that conducts it."""
