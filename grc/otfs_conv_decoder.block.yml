id: otfs_conv_decoder
label: OTFS Conv. Decoder
category: '[OTFS]'
flags: [python]

parameters:
- id: cfg
  label: Config
  dtype: raw
  default: otfs.Config()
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

templates:
  imports: from gnuradio import otfs
  make: otfs.conv_decoder(cfg=${cfg})

documentation: |-
  Decodes by the exact BCJR algorithm.

  Input: coded_bits LLRs, log P(0)/P(1).
  bits: info_bits decisions.
  extrinsic: the coded bits' extrinsic LLRs.
  posterior: the information bits' LLRs. Connect extrinsic too, if only to a Null Sink.

file_format: 1
