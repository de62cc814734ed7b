id: mlse_pdu_receiver
label: MLSE PDU Receiver
flags: [python]

parameters:
- id: layout
  label: Layout
  dtype: raw
  default: None
  hide: ${ 'part' if layout is None else 'none' }
- id: constellation
  label: Constellation
  dtype: raw
  default: digital.constellation_qpsk()
  hide: ${ 'none' if layout is None else 'all' }
- id: training_sequence
  label: Training Sequence
  dtype: raw
  default: None
  # Companion takes hex without quotes for a number, and would show it as one.
  hide: ${ 'all' if layout is not None else 'part' if isinstance(training_sequence, int) else 'none' }
- id: sps
  label: Samples/Symbol
  dtype: real
  default: '2'
  hide: ${ 'all' if units == 'hertz' and sample_rate else 'none' }
- id: payload_length
  label: Payload (symbols)
  dtype: raw
  default: None
  hide: ${ 'none' if layout is None else 'all' }
- id: training_offset
  label: Training Offset (symbols)
  dtype: int
  default: '0'
  hide: ${ 'all' if layout is not None else 'none' if training_offset else 'part' }
- id: output
  label: Output
  dtype: enum
  default: indices
  options: [indices, points, equalized, llr, bytes]
  option_labels: [Indices, Points, Equalized symbols, Soft bits (LLR), Message bytes]
  option_attributes: {dtype: [byte, complex, complex, float, byte]}
- id: differential
  label: Differential
  dtype: bool
  default: 'False'
  hide: ${ 'all' if layout is not None or output not in ('indices', 'llr') else 'none' if differential else 'part' }
- id: llr_format
  label: Soft Bits
  dtype: enum
  default: fec
  options: [exact, fec, custom]
  option_labels: [True LLRs, For gr-fec, Custom]
  hide: ${ 'none' if output == 'llr' else 'all' }
- id: llr_scale
  label: LLR Scale
  dtype: real
  default: '1.0'
  hide: ${ 'none' if output == 'llr' and llr_format == 'custom' else 'all' }
- id: llr_limit
  label: LLR Limit
  dtype: real
  default: '100.0'
  hide: ${ 'none' if output == 'llr' and llr_format == 'custom' else 'all' }
- id: labels
  label: Labels
  dtype: raw
  default: None
  hide: ${ 'part' if layout is None else 'all' }
- {id: status_interval, label: Status Interval (symbols), dtype: int, default: '8192', hide: part}

- id: units
  label: Frequencies In
  category: Signal
  dtype: enum
  default: cycles
  options: [cycles, hertz]
  option_labels: [Cycles per symbol, Hertz]
  hide: part
- id: symbol_rate
  label: Symbol Rate (Hz)
  category: Signal
  dtype: real
  default: '100e3'
  hide: ${ 'none' if units == 'hertz' and not getattr(layout, 'symbol_rate', None) else 'all' }
- id: sample_rate
  label: Sample Rate (Hz)
  category: Signal
  dtype: raw
  default: None
  hide: ${ 'none' if units == 'hertz' and sample_rate else 'part' if units == 'hertz' else 'all' }
- id: max_cfo
  label: Max Offset (cycles/sym)
  category: Signal
  dtype: raw
  default: None
  hide: ${ 'none' if units == 'cycles' else 'all' }
- id: max_cfo_hz
  label: Max Offset (Hz)
  category: Signal
  dtype: raw
  default: None
  hide: ${ 'none' if units == 'hertz' else 'all' }
- id: carrier
  label: Carrier (cycles/sym)
  category: Signal
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'cycles' else 'all' }
- id: carrier_hz
  label: Carrier (Hz)
  category: Signal
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'hertz' else 'all' }
- id: rotation
  label: Rotation (rad)
  category: Signal
  dtype: real
  default: '0'
  hide: ${ 'none' if rotation else 'part' }
- {id: rolloff, label: Roll-off Hint, category: Signal, dtype: raw, default: None, hide: part}
- {id: pulse, label: Transmit Pulse, category: Signal, dtype: raw, default: None, hide: part}
- id: staggered
  label: Staggered
  category: Signal
  dtype: bool
  default: 'False'
  hide: ${ 'none' if staggered else 'part' }

- id: detector
  label: Detector
  category: Detector
  dtype: enum
  default: auto
  options: [auto, viterbi, rsse, efdfa, m_algorithm, adaptive_efdfa]
  option_labels: [Automatic, Viterbi, RSSE, EFDFA, M-algorithm, Adaptive EFDFA]
  hide: ${ 'none' if detector != 'auto' else 'part' }
- {id: memory, label: Memory (symbols), category: Detector, dtype: raw, default: None, hide: part}
- id: states
  label: States
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if detector != 'm_algorithm' else 'all' }
- id: partition
  label: Partition
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if detector in ('rsse', 'efdfa', 'adaptive_efdfa') else 'all' }
- id: paths
  label: Paths
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if detector == 'm_algorithm' else 'all' }
- id: future
  label: Future (symbols)
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if detector in ('efdfa', 'adaptive_efdfa') else 'all' }
- id: tracking
  label: Tracking
  category: Detector
  dtype: enum
  default: kalman
  options: [kalman, lms]
  option_labels: [Kalman, LMS (Ungerboeck)]
  hide: part
- id: step
  label: LMS Step
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if tracking == 'lms' or detector == 'adaptive_efdfa' else 'all' }
- id: passes
  label: Turbo Passes
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'all' if layout is None else 'part' }
- id: code
  label: Code
  category: Detector
  dtype: raw
  default: None
  hide: ${ 'part' if layout is None else 'all' }
- id: symbols_per_step
  label: Symbols/Step
  category: Detector
  dtype: int
  default: '1'
  hide: ${ 'part' if layout is None else 'all' }

inputs:
- {domain: message, id: bursts, optional: true}
- {domain: message, id: cmd, optional: true}

outputs:
- {domain: message, id: pdus, optional: true}
- {domain: message, id: status, optional: true}
- {domain: message, id: failed, optional: true, hide: '${ layout is None }'}

asserts:
- ${ 1 <= sps <= 4096 }
- ${ units == 'cycles' or symbol_rate > 0 }
- ${ layout is not None or payload_length is None or 0 <= training_offset <= payload_length }
- ${ layout is not None or output != 'bytes' }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.pdu_receiver(
    % if str(layout) == 'None':
        ${constellation},
        ${repr(str(training_sequence)) if str(training_sequence)[:2] in ('0x', '0b') else training_sequence},
        payload_length=${payload_length},
        training_offset=${training_offset},
        differential=${differential if output in ('indices', 'llr') else False},
        labels=${labels},
        code=${code},
        symbols_per_step=${symbols_per_step},
        symbol_rate=${symbol_rate if units == 'hertz' else None},
        carrier_hz=${carrier_hz if units == 'hertz' else None},
    % else:
        layout=${layout},
        passes=${passes},
    % if units == 'hertz':
        symbol_rate=getattr(${layout}, 'symbol_rate', None) or ${symbol_rate},
        carrier_hz=${carrier_hz} or None,
    % endif
    % endif
        sps=${None if units == 'hertz' and str(sample_rate) != 'None' else sps},
        output='${output}',
        llr_format='${'exact' if llr_format == 'custom' else llr_format}',
        llr_scale=${llr_scale if llr_format == 'custom' else None},
        llr_limit=${llr_limit if llr_format == 'custom' else None},
        status_interval=${status_interval},
        sample_rate=${sample_rate if units == 'hertz' else None},
        max_cfo=${max_cfo if units == 'cycles' else None},
        max_cfo_hz=${max_cfo_hz if units == 'hertz' else None},
        carrier=${carrier if units == 'cycles' else 0},
        rotation=${rotation},
        rolloff=${rolloff},
        pulse=${pulse},
        staggered=${staggered},
        detector='${detector}',
        memory=${memory},
        states=${states},
        partition=${partition if detector in ('rsse', 'efdfa', 'adaptive_efdfa') else None},
        paths=${paths if detector == 'm_algorithm' else None},
        future=${future if detector in ('efdfa', 'adaptive_efdfa') else None},
        tracking='${tracking}',
        step=${step if tracking == 'lms' or detector == 'adaptive_efdfa' else None},
    )
  callbacks:
  - ${ f'set_carrier({carrier})' if units == 'cycles' else f'set_carrier_hz({carrier_hz})' }

documentation: |-
  The MLSE Receiver, for bursts that are already cut out. Each is received from a fresh state.

  Layout: the id of a Frame Layout block, or a call such as mlse.layout.packet(). It takes the place of the constellation, the training and the code, and each PDU then holds a message's bytes.
  Constellation: a constellation object, or a list of points at any scale.
  Training Sequence: the known symbols, as complex values on the points' scale; or their bits, such as "0110" or "0x1ACFFC1D", which become what a Constellation Modulator sends. None starts blind.
  Samples/Symbol: any number from 1 to 4096, such as samp_rate / 9600. At 1 the symbol clock is not followed.
  Payload: data symbols in a frame. None runs until the signal ends or training comes again.
  Training Offset: how many of those come before the training, as with a midamble.
  Output: a byte for each decided point, the point itself, the unsliced estimate, or a float for each bit, most significant first. "Message bytes" needs a Layout. The presets give those, indices or soft bits.
  Differential: writes what went into a Constellation Modulator with Differential Encoding on.
  Soft Bits: ln P(1)/P(0). "For gr-fec" scales by 0.25 and clips at 2.6, as its decoders need. A turbo loop needs "True LLRs". "Custom" takes an LLR Scale and an LLR Limit.
  Labels: a value for each point, used in place of its index. With None, soft bits follow a constellation object's symbol map.
  Status Interval: symbols between reports on the status port.

  Frequencies In: cycles per symbol, or hertz at the given Symbol Rate. A Layout that has a symbol rate gives its own.
  Sample Rate: if given, it takes the place of Samples/Symbol.
  Max Offset: the largest carrier offset, which is how far from Carrier to search, each way. None is half the symbol rate, and 0 says that there is no offset.
  Carrier: the signal's centre, which is mixed down first. It can change while the flowgraph runs; all other fields are read once, at the start. With 0, a shortwave Layout's audio carrier holds.
  Rotation (rad): what the transmitter adds at each symbol; pi/2 for GMSK and MSK.
  Roll-off Hint: the transmitter's root-raised-cosine roll-off. None learns the pulse.
  Transmit Pulse: the transmitter's pulse at Samples/Symbol, such as biphase, as a hint.
  Staggered: Q lags I by half a symbol, as in OQPSK.

  Detector: Automatic chooses from the channel, and reports its choice. A Layout with more than one training and its data refuses any other, and Memory, States, LMS and Staggered.
  Memory (symbols): symbols of interference for the detector. None takes it from the signal.
  States: the most that the trellis may have. None is the detector's own default.
  Partition: in place of States, as for the RSSE Equalizer.
  Paths: how many the M-algorithm keeps. None chooses.
  Future (symbols): how many guessed symbols EFDFA weighs. None takes all.
  Tracking: Kalman filters on the channel make fewer errors than the paper's LMS.
  LMS Step: a multiple of the usual steps. None follows the channel.
  Turbo Passes: the most for a coded Layout. None stops when the check holds or nothing improves.
  Code: a trellis.fsm to decode while equalizing, such as mlse.tcm_8psk_code(4). Indices and soft bits then describe its inputs.
  Symbols/Step: how many points each output of the code stands for.

  cmd: a dictionary or a pair with carrier (cycles per symbol), or carrier_hz or freq (hertz).
  bursts: PDUs of samples. If the metadata has start, the training begins within 8 symbols of that sample; otherwise the block searches.
  pdus: each frame, with start and the keys of status in its metadata. With a Layout, also valid and choices.
  failed: with a Layout, each message whose CRC fails.
  status: a dictionary with locked, error_estimate, snr_db, cfo (cycles per symbol), cfo_rate, clock_ppm, taps and detector. Connect it to an MLSE Monitor, or to Message Debug's print.

file_format: 1
