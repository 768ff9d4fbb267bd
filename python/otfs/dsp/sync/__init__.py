"""From a radio's samples to a frame's symbols: interference, detection, frequency and timing."""
