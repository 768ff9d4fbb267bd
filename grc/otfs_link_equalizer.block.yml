id: otfs_link_equalizer
label: OTFS Link Equalizer
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()
- id: algorithm
  label: Algorithm
  dtype: enum
  default: ep
  options: [ep, di-s-mmse, mrc, own]
  option_labels: [EP (fastest), DI-S-MMSE, MRC, Your own]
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
  default: '6'
  hide: part
- id: workers
  label: Worker threads
  dtype: int
  default: '1'
  hide: ${ 'part' if workers == 1 else 'none' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: byte}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ 1 <= iterations <= 100 or not "there must be 1 to 100 iterations" }
- ${ 1 <= workers <= 64 or not "there must be 1 to 64 workers" }
- ${ algorithm != 'own' or ':' in detector or not "name your detector as in rake:Rake, for the class Rake in rake.py" }
- ${ isinstance(detector_options, dict) or not "the detector's options must be a dictionary" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.link_equalizer(
        link=${link},
    % if algorithm == 'own':
        algorithm=${detector},
        **${detector_options},
    % else:
        algorithm="${algorithm}",
    % endif
        iterations=${iterations},
        workers=${workers},
    )
  callbacks:
  - set_iterations(${iterations})

documentation: |-
  The second stage of OTFS Receiver: estimates the channel, and iterates until the CRC passes.

  Input: frames from OTFS Frame Detector.
  Output: each one's information bits. In format 2 the first is tagged otfs_mode.

  Your own: a subclass of otfs.Estimator in a file beside the flowgraph, such as rake:Rake for
  rake.py. Its options are a dictionary, such as {"margin": 2}.

file_format: 1
