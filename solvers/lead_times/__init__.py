"""Lead times in an open queueing network: by formulas, and by a simulation that judges them."""
