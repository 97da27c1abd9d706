"""The one pipeline from stations to results. A single map is a series of one."""
