id: otfs_link
label: OTFS Link
category: '[OTFS]'
flags: [show_id, python]

parameters:
- id: M
  label: Delay bins (M)
  dtype: int
  default: '128'
- id: N
  label: Doppler bins (N)
  dtype: int
  default: '32'
- id: pilot_rows
  label: Pilot rows
  dtype: int
  default: '30'
  hide: part
- id: modulation
  label: Modulation
  dtype: enum
  default: qpsk
  options: [bpsk, qpsk, '16qam', '64qam']
  option_labels: [BPSK, QPSK, '16-QAM', '64-QAM']
- id: code
  label: Code (octal)
  dtype: string
  default: '171,133'
- id: puncture
  label: Puncture to rate
  dtype: raw
  default: 'None'
  options: ['None', '"2/3"', '"3/4"', '"5/6"']
  option_labels: ['None', '2/3', '3/4', '5/6']
  hide: ${ 'none' if puncture else 'part' }
- id: samples_per_symbol
  label: Samples a symbol
  category: Waveform
  dtype: int
  default: '2'
  hide: part
- id: rolloff
  label: Roll-off
  category: Waveform
  dtype: real
  default: '0.25'
  hide: part
- id: amplitude
  label: RMS level (full scale 1)
  category: Waveform
  dtype: real
  default: '0.25'
  hide: part

value: >-
  ${ otfs.Link(M=M, N=N, pilot_rows=pilot_rows, modulation=modulation, code=None if code in ('',
  'None') else code, puncture=puncture, samples_per_symbol=samples_per_symbol, rolloff=rolloff,
  amplitude=amplitude) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs.blocks.live import while_running
  # GRC leaves ID.name as it is in other blocks' callbacks, where only a global can be seen.
  var_make: |-
    global ${id}
    self.${id} = ${id} = otfs.Link(
        M=${M},
        N=${N},
        pilot_rows=${pilot_rows},
        modulation="${modulation}",
        code=${ None if code() in ('', 'None') else code },
        puncture=${puncture},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
        amplitude=${amplitude},
    )
  callbacks:
  - >-
    self.set_${id}(while_running(self.get_${id}(), {"M": ${M}, "N": ${N}, "pilot_rows": ${pilot_rows}, "samples_per_symbol": ${samples_per_symbol}, "rolloff": ${rolloff}, "amplitude": ${amplitude}}))

documentation: |-
  The settings that an OTFS Transmitter and Receiver must share. Enter this block's ID as their
  Link.

  The link covers delays up to a third of the pilot rows, in symbols, and Doppler shifts up to
  0.384/M cycles a symbol. To get one that fits a channel, put otfs.Link.fit(carrier, speed_kmh,
  delay_spread, sample_rate) in a Variable block instead.

  ID.max_payload is the bytes in one frame.

  Only the RMS level can change while the flowgraph runs.

file_format: 1
