id: otfs_unpacker
label: OTFS Unpacker
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()

inputs:
- {label: bits, domain: stream, dtype: byte}

outputs:
- {label: bytes, domain: stream, dtype: byte}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ cfg.info_bits >= 88 or not "a frame needs at least 88 information bits" }

templates:
  imports: from gnuradio import otfs
  make: otfs.unpacker(cfg=${cfg})

documentation: |-
  Gives back the bytes that went into OTFS Packer.

  Input: frames of info_bits bits.
  Output: the bytes of each frame whose CRC passes. Lost bytes are logged, and the byte after them
  has an otfs_lost tag with their number.

file_format: 1
