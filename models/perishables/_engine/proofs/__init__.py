"""The checks and bounds on which a status rests."""
