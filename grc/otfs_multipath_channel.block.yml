id: otfs_multipath_channel
label: OTFS Multipath Channel
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: model
  label: Model
  dtype: enum
  default: random
  options: [random, listed, profile]
  option_labels: [Random paths, Listed paths, '3GPP profile']
- id: ebn0_db
  label: Eb/N0 (dB)
  dtype: real
  default: '10'
  hide: ${ 'none' if noise_var is None else 'all' }
- id: noise_var
  label: Noise variance
  dtype: raw
  default: 'None'
  hide: ${ 'part' if noise_var is None else 'none' }
- id: paths
  label: Paths
  dtype: int
  default: '4'
  hide: ${ 'none' if model == 'random' else 'all' }
- id: max_delay
  label: Max delay (samples)
  dtype: int
  default: '10'
  hide: ${ 'none' if model == 'random' else 'all' }
- id: max_doppler
  label: Max Doppler (bins)
  dtype: real
  default: '6'
  hide: ${ 'none' if model == 'random' else 'all' }
- id: fractional_doppler
  label: Fractional Doppler
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if model == 'random' else 'all' }
- id: fractional_delay
  label: Fractional delay
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if model == 'random' else 'all' }
- id: unit_gain
  label: Unit total gain
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if model == 'random' else 'all' }
- id: gains
  label: Gains
  dtype: complex_vector
  default: '[1]'
  hide: ${ 'none' if model == 'listed' else 'all' }
- id: delays
  label: Delays (samples)
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if model == 'listed' else 'all' }
- id: dopplers
  label: '${ ''Dopplers (cycles a sample)'' if cfg is None else ''Dopplers (bins)'' }'
  dtype: real_vector
  default: '[0]'
  hide: ${ 'none' if model == 'listed' else 'all' }
- id: profile
  label: Profile
  dtype: enum
  default: EVA
  options: [EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
  hide: ${ 'none' if model == 'profile' else 'all' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '960e3'
  hide: ${ 'none' if model == 'profile' else 'all' }
- id: carrier
  label: Carrier (Hz)
  dtype: real
  default: '4e9'
  hide: ${ 'none' if model == 'profile' else 'all' }
- id: speed_kmh
  label: Speed (km/h)
  dtype: real
  default: '120'
  hide: ${ 'none' if model == 'profile' else 'all' }
- id: delay_spread
  label: RMS delay spread (s)
  dtype: real
  default: '300e-9'
  hide: ${ 'none' if model == 'profile' and 'TDL' in profile else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ cfg is None or isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block, or None" }
- ${ noise_var is None or noise_var >= 0 or not "the noise variance cannot be negative" }
- ${ noise_var is not None or -100 <= ebn0_db or not "Eb/N0 must be at least -100 dB" }
- ${ seed >= 0 or not "the seed cannot be negative" }
- ${ model != 'random' or cfg is not None or not "random paths are drawn for each frame, so they need a Config" }
- ${ model != 'random' or 1 <= paths <= 1024 or not "there must be 1 to 1024 paths" }
- ${ model != 'random' or 0 <= max_delay <= 4089 and 0 <= max_doppler <= 2**20 or not "max delay must be 0 to 4089, and max Doppler 0 to 2**20" }
- ${ model != 'random' or fractional_doppler or fractional_delay or paths <= (max_delay + 1) * (2 * int(max_doppler) + 1) or not "the paths do not fit in distinct delay-Doppler cells" }
- ${ model != 'listed' or 1 <= len(gains) == len(delays) == len(dopplers) <= 1024 or not "each of 1 to 1024 paths needs a gain, a delay and a Doppler shift" }
- ${ model != 'listed' or 0 <= min(delays) <= max(delays) <= 4096 or not "delays must be 0 to 4096 samples" }
- ${ model != 'profile' or min(sample_rate, carrier, delay_spread) > 0 <= speed_kmh or not "sample rate, carrier and delay spread must be above zero, and speed not below" }
- ${ model != 'profile' or carrier * speed_kmh / 1079252849 <= sample_rate / 2 or not "the Doppler shift aliases, so raise the sample rate" }
- ${ model != 'profile' or otfs.Channel(profile=profile, sample_rate=sample_rate, speed_kmh=0, delay_spread=delay_spread) or not "the last tap must lie within 4096 samples" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.multipath_channel(
        cfg=${cfg},
        ebn0_db=${ebn0_db},
        noise_var=${noise_var},
        seed=${seed},
    % if model == 'random':
        paths=${paths},
        max_delay=${max_delay},
        max_doppler=${max_doppler},
        fractional_doppler=${fractional_doppler},
        fractional_delay=${fractional_delay},
        unit_gain=${unit_gain},
    % elif model == 'listed':
        gains=${gains},
        delays=${delays},
        dopplers=${dopplers},
    % else:
        profile="${profile}",
        sample_rate=${sample_rate},
        carrier=${carrier},
        speed_kmh=${speed_kmh},
        delay_spread=${delay_spread},
    % endif
    )
  callbacks:
  - |-
    % if noise_var() is None:
    set_ebn0_db(${ebn0_db})
    % else:
    set_noise_var(${noise_var})
    % endif
  - |-
    % if model == 'profile':
    set_speed_kmh(${speed_kmh})
    % endif

documentation: |-
  Convolves the stream with time-varying paths, and adds noise.

  Config: each frame's first sample gets a channel-state tag for OTFS Turbo Equalizer. With None,
  the block takes any stream and sets no tags; Eb/N0 is then the SNR of a signal of unit power.
  Noise variance: used instead of Eb/N0 unless None. For the link, enter link.noise_var(snr_db).

  Random paths: the paper's model, equal Rayleigh paths drawn anew for each frame.
  Listed paths: one gain, delay and Doppler shift for each.
  3GPP profile: fading that runs on across frames.

  The noise and the speed can change while running.

file_format: 1
