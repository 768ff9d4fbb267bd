id: otfs_packer
label: OTFS Packer
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: max_wait
  label: Longest wait (s)
  dtype: real
  default: '0.05'
  hide: part

inputs:
- {label: bytes, domain: stream, dtype: byte}

outputs:
- {label: bits, domain: stream, dtype: byte}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ cfg.info_bits >= 88 or not "a frame needs at least 88 information bits" }
- ${ 0 <= max_wait <= 60 or not "the wait must be 0 to 60 seconds" }

templates:
  imports: from gnuradio import otfs
  make: otfs.packer(cfg=${cfg}, max_wait=${max_wait})

documentation: |-
  Puts a file, or any stream of bytes, into frames for the encoder. OTFS Unpacker gives it back at
  its exact length.

  Input: bytes, eight bits each.
  Output: frames of info_bits whitened bits, of which 80 are a header and a CRC.

  Bytes that do not fill a frame are sent when no more have come for the longest wait.

file_format: 1
