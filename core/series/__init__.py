"""Many dates at the same stations: their maps, their gaps, and stations that go wrong."""
