"""The parts of the service. Each carries out its own commands, and fills its own status fields."""
