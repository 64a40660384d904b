"""What deploy/demo runs: a fleet on loopback, and a tour of it."""
