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
- id: max_latency
  label: Delay limit (s)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if max_latency is None else 'none' }

inputs:
- {id: in, domain: message}

outputs:
- {label: out, domain: stream, dtype: byte}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ max_queue >= link.max_payload or not "the queue must hold at least one frame" }
- ${ max_latency is None or max_latency > 0 or not "the delay limit must be above zero, or None" }

templates:
  imports: from gnuradio import otfs
  make: otfs.framer(link=${link}, max_queue=${max_queue}, max_latency=${max_latency})
  callbacks:
  - set_max_latency(${max_latency})

documentation: |-
  The first stage of OTFS Transmitter: header, fragments, CRC-32 and scrambling. Follow it with
  OTFS Conv. Encoder, Interleaver and Mapper, each with the Config link.config, and then OTFS
  Burst Modulator.

  in: PDUs of bytes.
  Output: link.config.info_bits bits for each frame.

  Queue limit, Delay limit: as in OTFS Transmitter.

file_format: 1
