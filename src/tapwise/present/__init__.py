"""A user's result as text or as a picture, and the one plot style."""
