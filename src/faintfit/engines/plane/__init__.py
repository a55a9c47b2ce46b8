"""The search for one term with two parameters: grids over their plane."""
