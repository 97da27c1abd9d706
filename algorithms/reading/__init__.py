"""Layers and files to arrays. Each kind of awkward input is handled here, once."""
