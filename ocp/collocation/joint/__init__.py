"""Joint planning: all of a scenario's vehicles in one NLP."""
