"""The turbo loop and the estimators that plug into it."""
