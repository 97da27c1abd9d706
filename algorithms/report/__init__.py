"""The HTML reports. Only the algorithms that write one import this."""
