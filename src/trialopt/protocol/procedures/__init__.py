"""The ways to test a protocol's hypotheses."""
