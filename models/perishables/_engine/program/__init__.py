"""From trees to a sparse program, and its reduction to independent variables."""
