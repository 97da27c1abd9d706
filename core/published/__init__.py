"""The papers' methods: BSS, BSSE, the broken line and the robust spline."""
