"""The names and numbers of the Universal File Format's dataset 58, for its reader and writer."""

ENDINGS = (".uff", ".unv", ".uff58", ".uf")
GENERAL, TIME_RESPONSE, FREQUENCY_RESPONSE = 0, 1, 4  # kinds of function
UNKNOWN, TIME, FREQUENCY = 0, 17, 18  # kinds of quantity
DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
