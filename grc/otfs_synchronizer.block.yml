id: otfs_synchronizer
label: OTFS Synchronizer
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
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
- ${ sample_rate is None or sample_rate > 0 or not "the sample rate must be above zero, or None" }

templates:
  imports: from gnuradio import otfs
  make: otfs.synchronizer(cfg=${cfg}, sample_rate=${sample_rate})
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  Finds the bursts of OTFS Add Preamble at any level, and removes level, DC and a frequency offset of
  up to 12.5% of the sample rate.

  Input: samples from a radio or a recording.
  Output: cfg.samples samples for each frame, for OTFS Demodulator. The first has an otfs_frame tag
  with sample, time, level_db, snr_db and frequency_offset.

  With a pilot, the channel's paths come out centred in the delays and Doppler shifts that its guard
  covers. With none, the first path comes out at delay 0.

  Sample rate: puts the tag in Hz and seconds, and reveals a radio that took another rate.

file_format: 1
