"""The two ways to solve the model, behind one interface."""
