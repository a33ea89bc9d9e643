"""The subcommands of `pvscout-train`. Each imports its heavy modules only when it runs."""
