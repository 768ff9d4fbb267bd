id: otfs_deframer
label: OTFS Deframer
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()

inputs:
- {label: in, domain: stream, dtype: byte}

outputs:
- {id: out, domain: message, optional: true}
- {id: stats, domain: message, optional: true}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }

templates:
  imports: from gnuradio import otfs
  make: otfs.deframer(link=${link})

documentation: |-
  The last stage of OTFS Receiver: checks the CRC and rejoins PDUs.

  Input: each frame's information bits. It is of format 1 unless the first is tagged otfs_mode.
  out and stats: as in OTFS Receiver.

file_format: 1
