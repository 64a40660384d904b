"""What the end-to-end tests share: processes, a scripted origin, clients and a fleet."""
