id: otfs_conv_encoder
label: OTFS Conv. Encoder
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
- {label: out, domain: stream, dtype: byte}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.conv_encoder(cfg=${cfg})

documentation: |-
  Encodes each frame, terminates it with zeros and punctures it.

  Input: info_bits bits, one in each byte. Put Unpack K Bits (K = 8) before it for a file.
  Output: coded_bits bits.

file_format: 1
