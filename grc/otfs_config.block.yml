id: otfs_config
label: OTFS Config
category: '[OTFS]'
flags: [show_id, python]

parameters:
- id: M
  label: Delay bins (M)
  dtype: int
  default: '64'
- id: N
  label: Doppler bins (N)
  dtype: int
  default: '32'
- id: cp
  label: Guard (samples)
  dtype: int
  default: '16'
- id: modulation
  label: Modulation
  dtype: enum
  default: qpsk
  options: [bpsk, qpsk, '16qam', '64qam']
  option_labels: [BPSK, QPSK, '16-QAM', '64-QAM']
- id: code
  label: Code
  dtype: string
  default: '5,7'
- id: puncture
  label: Puncture to rate
  dtype: raw
  default: 'None'
  options: ['None', '"2/3"', '"3/4"', '"5/6"']
  option_labels: ['None', '2/3', '3/4', '5/6']
  hide: ${ 'none' if puncture else 'part' }
- id: guard
  label: Guard
  dtype: enum
  default: frame
  options: [frame, block, zeros]
  option_labels: [Prefix for each frame, Prefix for each block, Zeros after each block]
  hide: ${ 'part' if guard == 'frame' else 'none' }
- id: interleaver
  label: Interleaver
  category: Interleaver
  dtype: enum
  default: random
  options: [random, block]
  option_labels: [Random, Block]
  hide: part
- id: interleaver_seed
  label: Seed
  category: Interleaver
  dtype: int
  default: '0'
  hide: ${ 'part' if interleaver == 'random' else 'all' }
- id: interleaver_rows
  label: Rows
  category: Interleaver
  dtype: int
  default: '64'
  hide: ${ 'part' if interleaver == 'block' else 'all' }
- id: pilot
  label: Pilot
  dtype: raw
  default: 'None'
  options: ['None', '"embedded"']
  option_labels: ['None', Embedded]
  hide: ${ 'none' if pilot else 'part' }
- id: pilot_delay
  label: Delay covered (samples)
  dtype: int
  default: '10'
  hide: ${ 'part' if pilot else 'all' }
- id: pilot_doppler
  label: Doppler covered (± bins)
  dtype: int
  default: '6'
  hide: ${ 'part' if pilot else 'all' }
- id: pilot_guard
  label: Pilot's guard
  dtype: enum
  default: reduced
  options: [reduced, full]
  option_labels: [Twice the Doppler spread, All Doppler bins]
  hide: ${ 'part' if pilot else 'all' }
- id: pilot_power_db
  label: Pilot over a symbol (dB)
  dtype: real
  default: '22'
  hide: ${ 'part' if pilot else 'all' }

value: >-
  ${ otfs.Config(M=M, N=N, cp=cp, modulation=modulation, code=None if code in ('', 'None') else
  code, puncture=puncture, guard=guard, interleaver=interleaver,
  interleaver_seed=interleaver_seed, interleaver_rows=interleaver_rows, pilot=pilot,
  pilot_delay=pilot_delay, pilot_doppler=pilot_doppler, pilot_guard=pilot_guard,
  pilot_power_db=pilot_power_db) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs.blocks.live import while_running
  # GRC leaves ID.name as it is in other blocks' callbacks, where only a global can be seen.
  var_make: |-
    global ${id}
    self.${id} = ${id} = otfs.Config(
        M=${M},
        N=${N},
        cp=${cp},
        modulation="${modulation}",
        code=${ None if code() in ('', 'None') else code },
        puncture=${puncture},
        guard="${guard}",
        interleaver="${interleaver}",
        interleaver_seed=${interleaver_seed},
        interleaver_rows=${interleaver_rows},
        pilot=${pilot},
        pilot_delay=${pilot_delay},
        pilot_doppler=${pilot_doppler},
        pilot_guard="${pilot_guard}",
        pilot_power_db=${pilot_power_db},
    )
  callbacks:
  - >-
    self.set_${id}(while_running(self.get_${id}(), {"M": ${M}, "N": ${N}, "cp": ${cp}, "interleaver_seed": ${interleaver_seed}, "interleaver_rows": ${interleaver_rows}, "pilot_delay": ${pilot_delay}, "pilot_doppler": ${pilot_doppler}, "pilot_power_db": ${pilot_power_db}}))

documentation: |-
  The frame that the blocks of the paper's chain share: an M × N delay-Doppler grid with its
  guard, modulation, code and interleaver. Enter this block's ID as their Config.

  Guard: should be at least the channel's longest delay.
  Code: octal generators such as 5,7 or 171,133, up to constraint length 9; or ldpc for the 5G NR
  code of rate 1/2, and such as ldpc-3/4 for another rate. Leave it empty for no code.
  Pilot: an impulse in a guard of empty cells, from which OTFS Channel Estimator finds the channel.

  Other blocks can use its sizes: ID.info_bits, ID.coded_bits, ID.data_symbols, ID.symbols and ID.samples.
  Nothing here can change while the flowgraph runs.

file_format: 1
