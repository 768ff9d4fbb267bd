id: otfs_receiver
label: OTFS Receiver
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
- id: sample_rate
  label: Sample rate (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if sample_rate is None else 'none' }
- id: realtime
  label: When too slow
  dtype: raw
  default: 'None'
  options: ['None', 'True', 'False']
  option_labels: [Drop frames if the source is a radio, Drop frames, Hold up the source]
  hide: part
- id: workers
  label: Worker threads
  dtype: int
  default: '1'
  hide: ${ 'part' if workers == 1 else 'none' }
- id: views
  label: Ports for displays
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: radio_rate
  label: Resampled from (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if radio_rate is None else 'none' }
- id: remove_interference
  label: Remove interference
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if remove_interference else 'none' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {id: out, domain: message, optional: true}
- {id: stats, domain: message, optional: true}
- {id: symbols, domain: message, optional: true, hide: '${ not views }'}
- {id: response, domain: message, optional: true, hide: '${ not views }'}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ 1 <= iterations <= 100 or not "there must be 1 to 100 iterations" }
- ${ 1 <= workers <= 64 or not "there must be 1 to 64 workers" }
- ${ sample_rate is None or sample_rate > 0 or not "the sample rate must be above zero, or None" }
- ${ radio_rate is None or (sample_rate and radio_rate > 0) or not "the radio's rate must be above zero, and needs the sample rate" }
- ${ algorithm != 'own' or ':' in detector or not "name your detector as in rake:Rake, for the class Rake in rake.py" }
- ${ isinstance(detector_options, dict) or not "the detector's options must be a dictionary" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.receiver(
        link=${link},
    % if algorithm == 'own':
        algorithm=${detector},
        **${detector_options},
    % else:
        algorithm="${algorithm}",
    % endif
        iterations=${iterations},
        workers=${workers},
        sample_rate=${sample_rate},
        realtime=${realtime},
        radio_rate=${radio_rate},
        remove_interference=${remove_interference},
    )
  callbacks:
  - set_iterations(${iterations})
  - set_sample_rate(${sample_rate}, ${radio_rate})

documentation: |-
  Finds frames at any level, estimates timing, frequency offset and channel, and decodes format 1
  and every mode of format 2. When nothing decodes, it logs what it sees.

  Input: samples from a radio or a recording.
  out: PDUs, with snr_db, frequency_offset, level_db, iterations, mode, sender, sequence, sample
  and time.
  stats: counters of frames detected, good, failed, missed and dropped. A Function Probe can also
  call summary.
  symbols: each frame's equalized symbols, for a QT GUI Constellation Sink of type Complex
  Message.
  response: each frame's delay-Doppler response, for a QT GUI Time Raster Sink of type Float
  Message with 2·link.max_delay + 1 rows and link.N columns.

  Sample rate: puts the metadata in Hz and seconds, and reveals a radio that took another rate.
  Remove interference: takes tones, narrowband signals and bursts out of each frame. A PDU's
  interference_db, tones, notched and blanked then say what went.
  Resampled from: the radio's own rate, if a resampler stands before this block.

  The iterations and the rates can change while running.

  Your own: a subclass of otfs.Estimator in a file beside the flowgraph, such as rake:Rake for
  rake.py. Its options are a dictionary, such as {"margin": 2}.

file_format: 1
