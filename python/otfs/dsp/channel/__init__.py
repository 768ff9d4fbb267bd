"""Time-varying multipath channels."""
