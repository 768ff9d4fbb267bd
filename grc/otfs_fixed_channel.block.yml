id: otfs_fixed_channel
label: OTFS Fixed Channel
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: gains
  label: Gains
  dtype: complex_vector
  default: '[1]'
- id: delays
  label: Delays (samples)
  dtype: real_vector
  default: '[0]'
- id: dopplers
  label: Doppler shifts (bins)
  dtype: real_vector
  default: '[0]'
- id: noise_var
  label: Noise variance
  dtype: real
  default: '0.01'
- id: continuous
  label: Doppler phase
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Starts again in each frame, Runs on]
  hide: part

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ len(gains) == len(delays) == len(dopplers) > 0 or not "each path needs a gain, a delay and a Doppler shift" }
- ${ 0 <= min(delays) and max(delays) <= 4096 or not "delays must be from 0 to 4096 samples" }
- ${ noise_var >= 0 or not "the noise variance cannot be negative" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.fixed_channel(
        cfg=${cfg},
        gains=${gains},
        delays=${delays},
        dopplers=${dopplers},
        noise_var=${noise_var},
        continuous=${continuous},
    )
  callbacks:
  - set_channel(${gains}, ${delays}, ${dopplers}, ${noise_var})

documentation: |-
  Tells OTFS Turbo Equalizer a channel that you know, such as a cable, a filter's taps or an
  emulator's paths. It does not apply the channel.

  Input: M·N symbols from OTFS Demodulator.
  Output: the same symbols, with a new channel-state tag on each frame.

  A Doppler bin is 1/MN cycles a sample. The paths and the noise can change while running.

file_format: 1
