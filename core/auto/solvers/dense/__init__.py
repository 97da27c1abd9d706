"""The dense solver: kriging with an equation for each station."""
