"""One module for each command. `gateway.cli.main` lists them."""
