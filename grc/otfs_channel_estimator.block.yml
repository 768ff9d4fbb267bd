id: otfs_channel_estimator
label: OTFS Channel Estimator
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config(pilot="embedded")
- id: method
  label: Method
  dtype: enum
  default: fit
  options: [fit, threshold]
  option_labels: [Fit (any delay and Doppler), Threshold (textbook)]
- id: threshold
  label: Threshold (σ)
  dtype: real
  default: '3'
  hide: ${ 'none' if method == 'threshold' else 'all' }
- id: noise_var
  label: Noise variance
  dtype: raw
  default: 'None'
  hide: ${ 'part' if method == 'threshold' else 'all' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}
- {id: response, domain: message, optional: true}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ cfg.pilot is not None or not "set the Config's Pilot to Embedded" }
- ${ threshold >= 0 or not "the threshold cannot be negative" }
- ${ noise_var is None or noise_var > 0 or not "the noise variance must be above zero, or None" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.channel_estimator(
        cfg=${cfg},
        method="${method}",
    % if method == 'threshold':
        threshold=${threshold},
        noise_var=${noise_var},
    % endif
    )

documentation: |-
  Estimates each frame's channel and noise from its embedded pilot, for OTFS Turbo Equalizer.

  Input: M·N symbols from OTFS Demodulator.
  Output: the same symbols, with a new channel-state tag on each frame.
  response: the delay-Doppler response, for a QT GUI Time Raster Sink of type Float Message, with
  max(cp, pilot_delay) + 1 rows and N columns.

  Fit finds paths between the grid's cells too, and the equalizer refines its estimate. Threshold
  takes each guarded cell above so many standard deviations of the noise as a path. With a noise
  variance of None it measures the noise.

file_format: 1
