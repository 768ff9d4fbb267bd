"""The turbo loop and the symbol detectors that plug into it."""
