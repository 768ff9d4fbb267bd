id: otfs_mapper
label: OTFS Mapper
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()

inputs:
- {label: in, domain: stream, dtype: byte}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.mapper(cfg=${cfg})

documentation: |-
  Maps bits to Gray-coded symbols of unit mean energy.

  Input: coded_bits bits, one in each byte.
  Output: M·N symbols.

file_format: 1
