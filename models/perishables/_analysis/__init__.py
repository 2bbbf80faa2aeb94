"""Questions that take several solves, or a simulation."""
