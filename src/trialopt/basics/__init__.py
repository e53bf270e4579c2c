"""What every layer uses: errors, limits, validated objects and their kinds of value, and a few numerics."""
