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
- id: mode
  label: Mode
  dtype: raw
  default: 'None'
  options: ['None', '"qpsk-1/5"', '"qpsk-1/3"', '"qpsk-1/2"', '"qpsk-3/4"', '"16qam-1/2"', '"16qam-3/4"', '"64qam-2/3"', '"64qam-5/6"']
  option_labels: [Format 1, QPSK 1/5, QPSK 1/3, QPSK 1/2, QPSK 3/4, 16-QAM 1/2, 16-QAM 3/4, 64-QAM 2/3, 64-QAM 5/6]
- id: sender
  label: Sender ID
  dtype: raw
  default: 'None'
  hide: ${ 'part' if sender is None else 'none' }

inputs:
- {id: in, domain: message}
- {id: mode, domain: message, optional: true}

outputs:
- {label: out, domain: stream, dtype: byte}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ max_queue >= link.max_payload or not "the queue must hold at least one frame" }
- ${ max_latency is None or max_latency > 0 or not "the delay limit must be above zero, or None" }
- ${ mode in (None, "format-1", *otfs.MODES) or not "the mode must be None, or one from the list such as qpsk-1/2" }
- ${ sender is None or 0 <= sender < 2**24 or not "the sender ID must be from 0 to 2**24 - 1, or None for a random one" }

templates:
  imports: from gnuradio import otfs
  make: otfs.framer(link=${link}, max_queue=${max_queue}, max_latency=${max_latency}, mode=${mode}, sender=${sender})
  callbacks:
  - set_mode(${mode})
  - set_max_latency(${max_latency})

documentation: |-
  The first stage of OTFS Transmitter: header, packing, CRC-32 and scrambling. Follow it with OTFS
  Link Encoder and OTFS Burst Modulator.

  in, mode: as in OTFS Transmitter.
  Output: each frame's information bits. In format 2 the first is tagged otfs_mode.

  Queue limit, Delay limit, Mode, Sender ID: as in OTFS Transmitter.

file_format: 1
