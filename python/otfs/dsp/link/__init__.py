"""The radio link: packets to a waveform and back, with nothing known but the `Link`."""
