"""What every stage means by a step's demand, a resource, a trip and the floor. Each is derived here, once."""
