"""The fault run, which docs/internals/testing.md describes."""
