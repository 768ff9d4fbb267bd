id: otfs_burst_modulator
label: OTFS Burst Modulator
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.burst_modulator(link=${link})

documentation: |-
  The last stage of OTFS Transmitter: pilots, OTFS modulation, pulse shaping and burst tags.

  Input: link.config.symbols symbols for each frame. A frame ends its burst unless it is tagged
  otfs_more.
  Output: samples for a radio.

file_format: 1
