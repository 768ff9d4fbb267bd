id: otfs_level_meter
label: OTFS Level Meter
category: '[OTFS]'
flags: [python]

parameters:
- id: window
  label: Window (samples)
  dtype: int
  default: '2000000'

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {id: level, domain: message, optional: true}

asserts:
- ${ window >= 1024 or not "the window must be at least 1024 samples" }

templates:
  imports: from gnuradio import otfs
  make: otfs.level_meter(window=${window})

documentation: |-
  Shows what a radio hears, whether or not it decodes. Use it to set the gains.

  level: after each window, floor_db and peak_db: the power of its weakest and strongest 1024
  samples, in dB from full scale and without DC. Between bursts the floor is the noise, and the
  peak is the bursts' level. A Function Probe can also call summary.

file_format: 1
