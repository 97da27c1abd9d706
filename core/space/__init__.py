"""Where things are: locations, distances on the plane and the globe, and barriers."""
