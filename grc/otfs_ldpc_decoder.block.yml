id: otfs_ldpc_decoder
label: OTFS LDPC Decoder
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config(code="ldpc")
- id: sweeps
  label: Most sweeps
  dtype: int
  default: '50'
- id: soft_outputs
  label: Soft outputs
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- {label: in, domain: stream, dtype: float}

outputs:
- {label: bits, domain: stream, dtype: byte}
- {label: extrinsic, domain: stream, dtype: float, optional: true, hide: '${ not soft_outputs }'}
- {label: posterior, domain: stream, dtype: float, optional: true, hide: '${ not soft_outputs }'}

asserts:
- ${ isinstance(cfg, otfs.Config) or not "Config must be the ID of an OTFS Config block" }
- ${ 'ldpc' in str(cfg).lower() or not "The Config's code must be ldpc, or such as ldpc-3/4" }
- ${ 1 <= sweeps <= 1000 or not "There must be 1 to 1000 sweeps" }

templates:
  imports: from gnuradio import otfs
  make: otfs.ldpc_decoder(cfg=${cfg}, sweeps=${sweeps})

documentation: |-
  Decodes the 5G NR code that the Config names, by layered sum-product.

  Most sweeps: passes over the parity checks. A block is left as soon as they hold.

  Input: coded_bits LLRs, log P(0)/P(1).
  bits: info_bits decisions.
  extrinsic: the coded bits' extrinsic LLRs.
  posterior: the information bits' LLRs. Connect extrinsic too, if only to a Null Sink.

file_format: 1
