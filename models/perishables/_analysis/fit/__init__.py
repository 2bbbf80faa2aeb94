"""From a sales history to a market: history → demand → held-out errors → market."""
