"""The law of a random channel: what holds for a fresh run of it."""
