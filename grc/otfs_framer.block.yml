id: otfs_framer
label: OTFS Framer
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()
- id: max_queue
  label: Queue limit (bytes)
  dtype: int
  default: '2**28'
  hide: part

inputs:
- {id: in, domain: message}

outputs:
- {label: out, domain: stream, dtype: byte}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ max_queue >= link.max_payload or not "the queue must hold at least one frame" }

templates:
  imports: from gnuradio import otfs
  make: otfs.framer(link=${link}, max_queue=${max_queue})

documentation: |-
  The first stage of OTFS Transmitter: header, fragments, CRC-32 and scrambling. Follow it with
  OTFS Conv. Encoder, Interleaver and Mapper, each with the Config link.config, and then OTFS
  Burst Modulator.

  in: PDUs of bytes.
  Output: link.config.info_bits bits for each frame.

file_format: 1
