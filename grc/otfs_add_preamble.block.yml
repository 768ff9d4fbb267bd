id: otfs_add_preamble
label: OTFS Add Preamble
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: amplitude
  label: Amplitude
  dtype: real
  default: '0.25'
- id: length_tag
  label: Length tag
  dtype: string
  default: '""'
  hide: ${ 'none' if length_tag else 'part' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if sample_rate is None else 'none' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ 1e-4 <= amplitude <= 1 or not "the amplitude must be from 0.0001 to 1" }
- ${ sample_rate is None or sample_rate > 0 or not "the sample rate must be above zero, or None" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.add_preamble(
        cfg=${cfg},
        amplitude=${amplitude},
        length_tag=${length_tag},
        sample_rate=${sample_rate},
    )
  callbacks:
  - set_amplitude(${amplitude})
  - set_sample_rate(${sample_rate})

documentation: |-
  Makes each of OTFS Modulator's frames a burst that a radio can send and OTFS Synchronizer can find.

  Input: cfg.samples samples for each frame.
  Output: a preamble, the frame and a few zeros, with tx_sob and tx_eob tags. A frame's tx_time tag
  moves to the start of its burst.

  Amplitude: the RMS level. A burst whose peak would pass full scale, which is 1, is turned down as
  a whole. It can change while running.
  Length tag: the name under which each burst's length is tagged, for a sink that wants one.
  Sample rate: the radio's. With it, a finite flowgraph ends only when its bursts have aired.

file_format: 1
