"""The `wgrse` command: one thin module for each subcommand."""
