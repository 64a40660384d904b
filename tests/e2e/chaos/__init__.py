"""The fault run, which docs/reliability.md describes."""
