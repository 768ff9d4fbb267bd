id: otfs_ldpc_encoder
label: OTFS LDPC Encoder
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config(code="ldpc")

inputs:
- {label: in, domain: stream, dtype: byte}

outputs:
- {label: out, domain: stream, dtype: byte}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ 'ldpc' in str(cfg).lower() or not "The Config's code must be ldpc, or such as ldpc-3/4" }

templates:
  imports: from gnuradio import otfs
  make: otfs.ldpc_encoder(cfg=${cfg})

documentation: |-
  Segments, encodes and rate-matches each frame with the 5G NR code that the Config names.

  Input: info_bits bits, one in each byte. Put Unpack K Bits (K = 8) before it for a file.
  Output: coded_bits bits.

file_format: 1
