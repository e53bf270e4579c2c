"""Random valid studies over the whole key space, and the relations that every one of them must keep."""
