id: otfs_error_meter
label: OTFS Error Meter
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: window
  label: Window (frames)
  dtype: int
  default: '100'

inputs:
- {label: sent, domain: stream, dtype: byte}
- {label: received, domain: stream, dtype: byte}

outputs:
- {label: BER, domain: stream, dtype: float}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ 1 <= window <= 2**20 or not "the window must be 1 to 2**20" }

templates:
  imports: from gnuradio import otfs
  make: otfs.error_meter(cfg=${cfg}, window=${window})

documentation: |-
  Compares two streams of bits, one in each byte.

  Output: after each frame, the bit error rate over the window.

file_format: 1
