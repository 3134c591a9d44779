"""The `efce-spiel` command: flags in, text or JSON and an exit code out (see docs/command.md).

It imports only the public interface, `defaults`, `text` and `plots`. To add a subcommand, give it a
row in `parser.COMMANDS`, and a module in `subcommands` with a function `run(flags) -> Answer`.
"""
