"""What every other folder may use: the log, version switches, and the installation."""
