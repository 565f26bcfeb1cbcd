"""The augmented chain Z = (state, age)."""
