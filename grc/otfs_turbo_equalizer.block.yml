id: otfs_turbo_equalizer
label: OTFS Turbo Equalizer
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
- id: algorithm
  label: Algorithm
  dtype: enum
  default: di-s-mmse
  options: [di-s-mmse, ep, lmmse, i-mmse, mpa, spa, mrc, own]
  option_labels: [DI-S-MMSE, EP (fastest), LMMSE, 'I-MMSE (exact, slow)', MPA, SPA, MRC, Your own]
- id: detector
  label: Detector (module:Class)
  dtype: string
  default: ''
  hide: ${ 'none' if algorithm == 'own' else 'all' }
- id: detector_options
  label: Its options
  dtype: raw
  default: '{}'
  hide: ${ 'part' if algorithm == 'own' else 'all' }
- id: iterations
  label: Iterations
  dtype: int
  default: '5'
- id: workers
  label: Worker threads
  dtype: int
  default: '1'
  hide: ${ 'part' if workers == 1 else 'none' }
- id: early_stop
  label: Stop early
  category: Tuning
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: exact_decoder
  label: Float64 decoder
  category: Tuning
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: refine
  label: Refine the channel
  category: Tuning
  dtype: raw
  default: 'None'
  options: ['None', 'True', 'False']
  option_labels: [If the estimator asks, 'Yes', 'No']
  hide: part
- id: eps_g
  label: GMRES tolerance (ε_g)
  category: Tuning
  dtype: real
  default: '1e-3'
  hide: ${ 'part' if algorithm in ('di-s-mmse', 'lmmse') else 'all' }
- id: restart
  label: GMRES restart (j_m)
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm in ('di-s-mmse', 'lmmse') else 'all' }
- id: eps_a
  label: Edge threshold (ε_A)
  category: Tuning
  dtype: real
  default: '1e-3'
  hide: ${ 'part' if algorithm == 'di-s-mmse' else 'all' }
- id: eps_d
  label: Degree threshold (ε_D)
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm == 'di-s-mmse' else 'all' }
- id: eps_f
  label: FSPAI tolerance (ε_f)
  category: Tuning
  dtype: real
  default: '1e-3'
  hide: ${ 'part' if algorithm == 'di-s-mmse' else 'all' }
- id: zeta
  label: FSPAI degree (ζ)
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm == 'di-s-mmse' else 'all' }
- id: candidates
  label: FSPAI candidates
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm == 'di-s-mmse' else 'all' }
- id: polish
  label: Polishing steps
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm == 'di-s-mmse' else 'all' }
- id: damping
  label: Damping
  category: Tuning
  dtype: real
  default: '0.8'
  hide: ${ 'part' if algorithm == 'ep' or algorithm in ('mpa', 'spa') else 'all' }
- id: cg_tolerance
  label: CG tolerance
  category: Tuning
  dtype: real
  default: '0.03'
  hide: ${ 'part' if algorithm == 'ep' else 'all' }
- id: first_snr_db
  label: First pass SNR (dB)
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm == 'ep' else 'all' }
- id: sweeps
  label: Sweeps
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm in ('mpa', 'spa', 'mrc') else 'all' }
- id: start_steps
  label: Linear start (steps)
  category: Tuning
  dtype: raw
  default: 'None'
  hide: ${ 'part' if algorithm == 'mrc' else 'all' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: bits, domain: stream, dtype: byte}
- {label: symbols, domain: stream, dtype: complex, optional: true}
- {id: stats, domain: message, optional: true}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ 1 <= iterations <= 100 or not "there must be 1 to 100 iterations" }
- ${ not refine or cfg.pilot is not None or not "refining the channel needs a pilot in the Config" }
- ${ 1 <= workers <= 64 or not "there must be 1 to 64 workers" }
- ${ algorithm != 'i-mmse' or cfg.symbols <= 4096 or not "I-MMSE takes at most 4096 symbols a frame" }
- ${ 1e-12 <= eps_g <= 0.999 or not "ε_g must be from 1e-12 to 0.999" }
- ${ 0 <= eps_a <= 1 and 0 <= eps_f <= 1 and 0 <= cg_tolerance <= 1 or not "ε_A, ε_f and the CG tolerance must be from 0 to 1" }
- ${ restart is None or restart == int(restart) >= 1 or not "j_m must be a whole number from 1, or None" }
- ${ eps_d is None or eps_d >= 0 or not "ε_D cannot be negative" }
- ${ zeta in (None, *range(257)) or not "ζ must be 0 to 256, or None" }
- ${ candidates in (None, *range(1, 2049)) or not "there must be 1 to 2048 candidates, or None" }
- ${ polish in (None, *range(501)) or not "polishing steps must be 0 to 500, or None" }
- ${ 0.01 <= damping <= 1 or not "damping must be from 0.01 to 1" }
- ${ first_snr_db is None or 0 <= first_snr_db <= 100 or not "the first pass SNR must be 0 to 100 dB, or None" }
- ${ sweeps in (None, *range(1, 1001)) or not "sweeps must be 1 to 1000, or None" }
- ${ start_steps in (None, *range(1001)) or not "the linear start must take 0 to 1000 steps, or None" }
- ${ algorithm != 'own' or ':' in detector or not "name your detector as in rake:Rake, for the class Rake in rake.py" }
- ${ isinstance(detector_options, dict) or not "the detector's options must be a dictionary" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.turbo_equalizer(
        cfg=${cfg},
    % if algorithm == 'own':
        algorithm=${detector},
        **${detector_options},
    % else:
        algorithm="${algorithm}",
    % endif
        iterations=${iterations},
        workers=${workers},
        early_stop=${early_stop},
        exact_decoder=${exact_decoder},
        refine=${refine},
    % if algorithm in ('di-s-mmse', 'lmmse'):
        eps_g=${eps_g},
        restart=${restart},
    % endif
    % if algorithm == 'di-s-mmse':
        eps_a=${eps_a},
        eps_d=${eps_d},
        eps_f=${eps_f},
        zeta=${zeta},
        polish=${polish},
        candidates=${candidates},
    % elif algorithm == 'ep':
        damping=${damping},
        cg_tolerance=${cg_tolerance},
        first_snr_db=${first_snr_db},
    % elif algorithm in ('mpa', 'spa'):
        damping=${damping},
        sweeps=${sweeps},
    % elif algorithm == 'mrc':
        sweeps=${sweeps},
        start_steps=${start_steps},
    % endif
    )
  callbacks:
  - set_iterations(${iterations})

documentation: |-
  Equalizes, deinterleaves and decodes, with the channel known from a tag on each frame's first
  symbol. OTFS Channel Estimator, OTFS Fixed Channel and OTFS Multipath Channel set that tag.

  Input: M·N symbols from OTFS Demodulator.
  bits: info_bits bits. A frame that cannot be equalized gives zeros, a log line and an otfs_fault
  tag.
  symbols: the equalized data symbols.
  stats: for each frame, a dictionary with frame, ok, iterations, and sinr_db, expected_errors and
  unexplained_db, or fault. They are judged by what the decoded bits leave unexplained.

  Under Tuning, None takes the paper's value: full GMRES, ε_D = P/4 and ζ = P. The iterations can
  change while running.

  Your own: a subclass of otfs.Estimator in a file beside the flowgraph, such as rake:Rake for
  rake.py. Its options are a dictionary, such as {"margin": 2}.

file_format: 1
