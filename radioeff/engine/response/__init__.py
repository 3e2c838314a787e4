"""Tables that turn an antenna's signal into its probability of a hit."""
