"""From a `Market` to a `Model`, and from a `Model` to a checked `Result`."""
