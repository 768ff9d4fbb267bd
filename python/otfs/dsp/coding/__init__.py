"""Channel codes, their decoders, and interleavers."""
