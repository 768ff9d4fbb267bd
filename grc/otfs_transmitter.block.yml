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
- id: max_latency
  label: Delay limit (s)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if max_latency is None else 'none' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if sample_rate is None else 'none' }
- id: radio_rate
  label: Resample to (Hz)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if radio_rate is None else 'none' }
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
- id: idle_zeros
  label: Zeros while idle
  category: Padding
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if idle_zeros else 'part' }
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
- {label: out, domain: stream, dtype: complex}

asserts:
- ${ isinstance(link, otfs.Link) or not "Link must be the ID of an OTFS Link block" }
- ${ max_queue >= link.max_payload or not "the queue must hold at least one frame" }
- ${ max_latency is None or max_latency > 0 or not "the delay limit must be above zero, or None" }
- ${ sample_rate is None or sample_rate > 0 or not "the sample rate must be above zero, or None" }
- ${ radio_rate is None or sample_rate is not None or not "resampling needs the sample rate" }
- ${ None in (radio_rate, sample_rate) or (1 + link.rolloff) / link.samples_per_symbol <= radio_rate / sample_rate <= 100 or not "the radio's rate must be from the signal's bandwidth to 100 times the sample rate" }
- ${ 0 <= min(pad_before, pad_after, pad_multiple - 1) or not "padding must be at least 0, and its multiple at least 1" }
- ${ max(pad_before, pad_after, pad_multiple) <= 2**24 or not "padding may be at most 2**24 samples" }
- ${ not (idle_zeros and length_tag) or not "zeros while idle make one burst with no length, so leave the length tag empty" }
- ${ mode in (None, "format-1", *otfs.MODES) or not "the mode must be None, or one from the list such as qpsk-1/2" }
- ${ sender is None or 0 <= sender < 2**24 or not "the sender ID must be from 0 to 2**24 - 1, or None for a random one" }

templates:
  imports: from gnuradio import otfs
  make: |-
    otfs.transmitter(
        link=${link},
        length_tag=${length_tag},
        max_queue=${max_queue},
        max_latency=${max_latency},
        sample_rate=${sample_rate},
        radio_rate=${radio_rate},
        pad_before=${pad_before},
        pad_after=${pad_after},
        pad_multiple=${pad_multiple},
        idle_zeros=${idle_zeros},
        mode=${mode},
        sender=${sender},
    )
  callbacks:
  - set_mode(${mode})
  - set_max_latency(${max_latency})
  - set_sample_rate(${sample_rate}, ${radio_rate})
  # GRC would rewrite a keyword that is also a variable's ID.
  - ${ '' if '=' in link else f'set_link({link})' }

documentation: |-
  Sends PDUs as bursts of OTFS frames, with header, CRC, code, pilots and pulse shaping. Connect
  it straight to a radio sink.

  in: PDUs of bytes, of any length. A tx_time in the metadata starts a burst at that time, and a
  mode there is that PDU's own.
  mode: the name of a mode, alone or as a pair's value. It sets Mode.
  Output: samples within full scale, tagged tx_sob and tx_eob. There are none between bursts,
  unless Zeros while idle is on.

  Mode: any but Format 1 sends air format 2, which has LDPC, packs PDUs end to end, and tells the
  receiver its mode. Format 1 uses the Link's modulation and code.
  Sender ID: goes out in format 2. None draws a random one.
  Length tag: for a sink that wants each burst's length instead. Give both blocks the same name.
  Queue limit, Delay limit: PDUs that would wait beyond either are dropped, with a warning.
  Sample rate: give it when a radio follows. A finite flowgraph then ends only when its samples
  have aired.
  Resample to: the radio's rate, if it cannot run at the sample rate.
  Padding: zeros around each burst, for amplifiers that ramp, filters that hold back its end, and
  drivers that send only whole buffers (HackRF and Pluto: a multiple of 131072).

  The mode, the rates, the delay limit and the Link's RMS level can change while running.

file_format: 1
