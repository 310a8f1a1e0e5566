"""The `tapwise` command."""
