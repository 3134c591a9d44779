"""One module for each subcommand, with the checkpoints and the variants of `solve`."""
