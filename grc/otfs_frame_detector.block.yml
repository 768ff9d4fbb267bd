id: otfs_frame_detector
label: OTFS Frame Detector
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()
- id: sample_rate
  label: Sample rate (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if sample_rate is None else 'none' }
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
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ sample_rate is None or sample_rate > 0 or not "the sample rate must be above zero, or None" }
- ${ radio_rate is None or (sample_rate and radio_rate > 0) or not "the radio's rate must be above zero, and needs the sample rate" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.frame_detector(
        link=${link},
        sample_rate=${sample_rate},
        radio_rate=${radio_rate},
        remove_interference=${remove_interference},
    )
  callbacks:
  - set_sample_rate(${sample_rate}, ${radio_rate})

documentation: |-
  The first stage of OTFS Receiver: finds frames, and removes DC, interference, frequency offset
  and level.

  Input: samples.
  Output: each frame at the symbol rate, with its metadata in an otfs_frame tag.

  Resampled from: the radio's own rate, if a resampler stands before this block.

file_format: 1
