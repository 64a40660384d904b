"""The Mininet experiment. docs/research/evaluation.md says what it does, and what it found."""
