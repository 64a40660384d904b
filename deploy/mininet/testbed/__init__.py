"""The Mininet experiment. docs/evaluation.md says what it does, and what it found."""
