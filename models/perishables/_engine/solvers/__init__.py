"""The numerical methods. Nothing that they return is trusted until it is checked."""
