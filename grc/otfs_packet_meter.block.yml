id: otfs_packet_meter
label: OTFS Packet Meter
category: '[OTFS]'
flags: [python]

parameters:
- id: window
  label: Window (packets)
  dtype: int
  default: '100'
- id: patience
  label: Patience (packets)
  dtype: int
  default: '50'
  hide: part

inputs:
- {id: sent, domain: message}
- {id: received, domain: message}

outputs:
- {label: loss, domain: stream, dtype: float}

asserts:
- ${ 1 <= window <= 2**20 or not "the window must be 1 to 2**20" }
- ${ 1 <= patience <= 2**20 or not "the patience must be 1 to 2**20" }

templates:
  imports: from gnuradio import otfs
  make: otfs.packet_meter(window=${window}, patience=${patience})

documentation: |-
  Compares the PDUs sent with those received.

  Output: after each packet, the share of the window that was lost.
  Patience: a packet is lost when a later one arrives, or when this many more have been sent.

file_format: 1
