id: mlse_pdu_receiver
label: MLSE PDU Receiver
category: '[MLSE]'
flags: [python]

parameters:
- id: constellation
  label: Constellation
  dtype: raw
  default: digital.constellation_qpsk()
- id: training_sequence
  label: Training Sequence
  dtype: raw
  default: None
- id: sps
  label: Samples a Symbol
  dtype: real
  default: '2'
- id: payload_length
  label: Payload Length
  dtype: raw
  default: None
- id: training_offset
  label: Training Offset
  dtype: int
  default: '0'
  hide: ${ 'part' if training_offset == 0 else 'none' }
- id: units
  label: Frequencies In
  dtype: enum
  default: cycles
  options: [cycles, hertz]
  option_labels: [Cycles a symbol, Hertz]
  hide: part
- id: max_cfo
  label: Largest Carrier Offset
  dtype: real
  default: '0.02'
  hide: ${ 'none' if units == 'cycles' else 'all' }
- id: carrier
  label: Carrier
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'cycles' else 'all' }
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '1e6'
  hide: ${ 'none' if units == 'hertz' else 'all' }
- id: max_cfo_hz
  label: Largest Carrier Offset (Hz)
  dtype: real
  default: '10e3'
  hide: ${ 'none' if units == 'hertz' else 'all' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'hertz' else 'all' }
- id: rotation
  label: Rotation (rad)
  dtype: real
  default: '0'
  hide: ${ 'part' if rotation == 0 else 'none' }
- id: rolloff
  label: Roll-off Hint
  dtype: raw
  default: None
  hide: part
- id: output
  label: Output
  dtype: enum
  default: indices
  options: [indices, points, equalized, llr]
  option_labels: [Indices, Points, Equalized symbols, Soft bits (LLR)]
- id: llr_format
  label: Soft Bits
  dtype: enum
  default: exact
  options: [exact, fec, custom]
  option_labels: [True LLRs, For gr-fec, Custom]
  hide: ${ 'none' if output == 'llr' else 'all' }
- id: llr_scale
  label: LLR Scale
  dtype: real
  default: '1'
  hide: ${ 'none' if output == 'llr' and llr_format == 'custom' else 'all' }
- id: llr_limit
  label: LLR Limit
  dtype: real
  default: '100'
  hide: ${ 'none' if output == 'llr' and llr_format == 'custom' else 'all' }
- id: labels
  label: Labels
  dtype: raw
  default: None
  hide: part
- id: detector
  label: Detector
  category: Detector
  dtype: enum
  default: auto
  options: [auto, viterbi, rsse, efdfa, m_algorithm, adaptive_efdfa]
  option_labels: [Automatic, Viterbi, RSSE, EFDFA, M-algorithm, Adaptive EFDFA]
  hide: ${ 'part' if detector == 'auto' else 'none' }
- id: memory
  label: Memory
  category: Detector
  dtype: raw
  default: None
  hide: part
- id: states
  label: States
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if detector in ('rsse', 'efdfa', 'adaptive_efdfa') else 'all' }
- id: paths
  label: Paths
  category: Detector
  dtype: int
  default: '8'
  hide: ${ 'part' if detector == 'm_algorithm' else 'all' }
- id: tracking
  label: Tracking
  category: Detector
  dtype: enum
  default: kalman
  options: [kalman, lms]
  option_labels: [Kalman, LMS (Ungerboeck)]
  hide: part
- id: code
  label: Code (FSM)
  category: Detector
  dtype: raw
  default: None
  hide: part
- id: symbols_per_step
  label: Symbols a Step
  category: Detector
  dtype: int
  default: '1'
  hide: ${ 'part' if code is not None else 'all' }

inputs:
- {domain: message, id: bursts, optional: true}

outputs:
- {domain: message, id: pdus, optional: true}
- {domain: message, id: status, optional: true}

asserts:
- ${ 1 <= sps <= 16 }
- ${ units == 'cycles' or samp_rate > 0 }
- ${ payload_length is None or 0 <= training_offset <= payload_length }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.pdu_receiver(
        ${constellation},
        ${training_sequence},
        sps=${sps},
        payload_length=${payload_length},
        training_offset=${training_offset},
        rotation=${rotation},
        rolloff=${rolloff},
        % if units == 'hertz':
        max_cfo=(${max_cfo_hz}) * (${sps}) / (${samp_rate}),
        carrier=(${carrier_hz}) * (${sps}) / (${samp_rate}),
        % else:
        max_cfo=${max_cfo},
        carrier=${carrier},
        % endif
        detector='${detector}',
        memory=${memory},
        % if detector in ('rsse', 'efdfa', 'adaptive_efdfa'):
        states=${states},
        % elif detector == 'm_algorithm':
        paths=${paths},
        % endif
        tracking='${tracking}',
        code=${code},
        symbols_per_step=${symbols_per_step},
        output='${output}',
        labels=${labels},
        % if output == 'llr' and llr_format == 'fec':
        llr_scale=0.25,
        llr_limit=2.6,
        % elif output == 'llr' and llr_format == 'custom':
        llr_scale=${llr_scale},
        llr_limit=${llr_limit},
        % endif
    )

documentation: |-
  The MLSE Receiver, for bursts that are already cut out. Each is received from a fresh state.

  Constellation: a constellation object, or a list of points at any scale.
  Training Sequence: the known symbols, as complex values on the points' scale. None starts blind.
  Samples a Symbol: 1 to 16; from 2 up it need not be whole, and the symbol clock is tracked.
  Payload Length: data symbols in a frame. None runs until the signal ends or training comes again.
  Training Offset: how many of those come before the training, as with a midamble.
  Largest Carrier Offset: how far from Carrier to search, each way. 0 says that there is no offset.
  Carrier: the signal's centre, which is mixed down first.
  Rotation: radians that the transmitter adds at each symbol; pi/2 for GMSK and MSK.
  Roll-off Hint: the transmitter's root-raised-cosine roll-off. None learns the pulse.
  Output: the index of each decided point, the point itself, the unsliced estimate, or an LLR for each bit of the index, most significant first.
  Soft Bits: positive means 1. "For gr-fec" scales by 0.25 and clips at 2.6, as its convolutional decoder needs.
  Labels: a value for each point, used in place of its index. A constellation's symbol map is not applied by itself.
  Detector tab: Automatic chooses from the channel. Memory is the symbols of interference in the trellis, and None takes it from the signal. Code is a trellis.fsm; the output then describes its inputs.

  bursts: PDUs of samples. If the metadata has start, the training begins within 8 symbols of that sample; otherwise the block searches.
  pdus: each frame, with start, locked, snr_db, cfo and taps in its metadata.
  status: a dictionary with locked, snr_db, cfo (cycles a symbol), clock_ppm, taps and detector.

file_format: 1
