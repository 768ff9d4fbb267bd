"""CP-OFDM as a rival: its own waveform and receiver, with our code, channel and turbo loop."""
