"""The command line, one module per command. Heavy imports wait inside the commands."""
