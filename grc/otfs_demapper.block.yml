id: otfs_demapper
label: OTFS Demapper
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: noise_var
  label: Noise variance
  dtype: raw
  default: 'None'
  hide: ${ 'part' if noise_var is None else 'none' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: float}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ noise_var is None or noise_var >= 0 or not "the noise variance cannot be negative" }

templates:
  imports: from gnuradio import otfs
  make: otfs.demapper(cfg=${cfg}, noise_var=${noise_var})
  callbacks:
  - set_noise_var(${noise_var})

documentation: |-
  Gives exact LLRs of symbols in Gaussian noise. It does not equalize.

  Input: M·N symbols.
  Output: coded_bits LLRs, log P(0)/P(1).
  Noise variance: None follows the channel-state tags.

file_format: 1
