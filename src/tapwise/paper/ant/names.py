"""How the figures and the claims name each quantization."""

PRECISION = {"none": "full precision", "one_bit": "1 bit"}
