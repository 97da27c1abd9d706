"""Where to measure: adding stations to a network, closing some, and a first survey."""
