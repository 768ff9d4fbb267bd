id: otfs_modulator
label: OTFS Modulator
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
  make: otfs.modulator(cfg=${cfg})

documentation: |-
  Takes a unitary inverse DFT along Doppler, and adds the guard.

  Input: M·N symbols; symbol m + M·n is at delay m, Doppler n.
  Output: the frame's samples.

file_format: 1
