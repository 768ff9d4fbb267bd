id: otfs_pacer
label: OTFS Pacer
category: '[OTFS]'
flags: [python, throttle]

parameters:
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '2e6'

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ sample_rate > 0 or not "the sample rate must be above zero" }

templates:
  imports: from gnuradio import otfs
  make: otfs.pacer(sample_rate=${sample_rate})
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  Stands for a radio in a simulation: samples come out when a radio would have sent them.

  A Throttle keeps only the mean rate, so after a pause it lets a burst through in no time. Here
  each burst takes its airtime, and a simulated link has a real one's delay.

file_format: 1
