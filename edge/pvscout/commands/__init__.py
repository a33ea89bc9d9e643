"""One module per `pvscout` command."""
