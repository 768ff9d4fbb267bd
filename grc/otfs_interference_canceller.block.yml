id: otfs_interference_canceller
label: OTFS Interference Canceller
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}
- {id: stats, domain: message, optional: true}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.interference_canceller(link=${link})

documentation: |-
  Removes DC, tones, narrowband signals and bursts from a stream of the link's frames.

  OTFS Receiver and OTFS Frame Detector do this themselves. Use this block to look at the cleaned
  stream, or before a detector of your own.

  Input: samples.
  Output: the same samples and tags in the same places, with zeros where a burst was. A stretch in
  or near which something was removed starts with an otfs_interference tag.
  stats: counters of the stretches, and of those with tones, notched and blanked.

  It holds back up to two frames' samples, until more come or the input pauses for 0.2 s.

file_format: 1
