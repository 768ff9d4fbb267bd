id: otfs_transmitter
label: OTFS Transmitter
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()
- id: length_tag
  label: Length tag
  dtype: string
  default: '""'
  hide: ${ 'none' if length_tag else 'part' }
- id: max_queue
  label: Queue limit (bytes)
  dtype: int
  default: '2**28'
  hide: part

inputs:
- {id: in, domain: message}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ max_queue >= link.max_payload or not "the queue must hold at least one frame" }

templates:
  imports: from gnuradio import otfs
  make: otfs.transmitter(link=${link}, length_tag=${length_tag}, max_queue=${max_queue})

documentation: |-
  Sends PDUs as bursts of OTFS frames, with header, CRC, code, pilots and pulse shaping. Connect
  it straight to a radio sink.

  in: PDUs of bytes. Longer ones than link.max_payload take several frames. A tx_time in the
  metadata starts a burst at that time.
  Output: samples within full scale, tagged tx_sob and tx_eob. There are none between bursts.

  Length tag: for a sink that wants each burst's length instead. Give both blocks the same name.
  Queue limit: PDUs that would wait beyond it are dropped, with a warning.

file_format: 1
