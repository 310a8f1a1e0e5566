"""The engine for long responses: a Kalman smoother in each frequency bin."""
