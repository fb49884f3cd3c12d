"""The lines and transformers of a network, as its expansion reads them."""
