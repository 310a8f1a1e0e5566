"""One style, and a function per picture."""
