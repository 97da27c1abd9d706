"""What an entry stands on: base classes, and parameters to declare and to read."""
