id: otfs_interleaver
label: OTFS Interleaver
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: type
  label: Type
  dtype: enum
  default: bits
  options: [bits, llrs]
  option_labels: [Bits, LLRs]
  option_attributes:
    item: [byte, float]
  hide: part

inputs:
- {label: in, domain: stream, dtype: '${ type.item }'}

outputs:
- {label: out, domain: stream, dtype: '${ type.item }'}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.interleaver(cfg=${cfg}, type="${type}")

documentation: |-
  Permutes each frame as the Config says.

  Input and output: coded_bits bits, one in each byte, or as many LLRs.

file_format: 1
