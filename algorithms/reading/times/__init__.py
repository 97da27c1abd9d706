"""When a measurement or a band was made: texts and time axes to calendars, and their pairing."""
