"""Convolutional codes, their decoders, and interleavers."""
