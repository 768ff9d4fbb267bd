id: otfs_burst_modulator
label: OTFS Burst Modulator
category: '[OTFS]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: otfs.Link()
- id: pad_before
  label: Zeros before
  category: Padding
  dtype: int
  default: '0'
  hide: ${ 'part' if pad_before == 0 else 'none' }
- id: pad_after
  label: Zeros after
  category: Padding
  dtype: int
  default: '0'
  hide: ${ 'part' if pad_after == 0 else 'none' }
- id: pad_multiple
  label: Pad to a multiple of
  category: Padding
  dtype: int
  default: '1'
  hide: ${ 'part' if pad_multiple == 1 else 'none' }

inputs:
- {label: in, domain: stream, dtype: complex}

outputs:
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ 0 <= min(pad_before, pad_after, pad_multiple - 1) or not "padding must be at least 0, and its multiple at least 1" }
- ${ max(pad_before, pad_after, pad_multiple) <= 2**24 or not "padding may be at most 2**24 samples" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.burst_modulator(
        link=${link},
        pad_before=${pad_before},
        pad_after=${pad_after},
        pad_multiple=${pad_multiple},
    )
  callbacks:
  # GRC would rewrite a keyword that is also a variable's ID.
  - ${ '' if '=' in link else f'set_link({link})' }

documentation: |-
  The last stage of OTFS Transmitter: pilots, OTFS modulation, pulse shaping and burst tags.

  Input: each frame's data symbols. It is of format 1 unless the first is tagged otfs_mode, and it
  ends its burst unless it is tagged otfs_more.
  Output: samples for a radio.

  Padding: zeros around each burst, for amplifiers that ramp, filters that hold back its end, and
  drivers that send only whole buffers (HackRF and Pluto: a multiple of 131072).

file_format: 1
