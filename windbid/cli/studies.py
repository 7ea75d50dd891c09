"""The commands that study a result: export, compare and reproduce."""

COMMANDS = ()
