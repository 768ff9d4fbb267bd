id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.demodulator(cfg=${cfg})

documentation: |-
  Removes the guard, and takes a unitary DFT along time. The stream must start on a frame; on a
  radio, put OTFS Synchronizer first.

  Input: the frame's samples.
  Output: M·N symbols. A tag on a frame's first sample moves to its first symbol.

file_format: 1
