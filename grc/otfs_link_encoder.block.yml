id: otfs_link_encoder
label: OTFS Link Encoder
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()

inputs:
- {label: in, domain: stream, dtype: byte}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.link_encoder(link=${link})

documentation: |-
  The second stage of OTFS Transmitter: encodes, interleaves and maps each frame in its own mode.

  Input: frames from OTFS Framer.
  Output: their data symbols, for OTFS Burst Modulator.

  While the mode is fixed, an encoder, OTFS Interleaver and OTFS Mapper can take its place. Their
  Config is link.config in format 1, and such as otfs.Mode(link, "qpsk-1/2").config in format 2.

file_format: 1
