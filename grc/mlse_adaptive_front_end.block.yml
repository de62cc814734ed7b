id: mlse_adaptive_front_end
label: Adaptive Front End
flags: [python]

parameters:
- id: input_type
  label: Input Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- {id: constellation, label: Constellation, dtype: raw, default: digital.constellation_qpsk()}
- id: training_sequence
  label: Training Sequence
  dtype: raw
  default: None
  # Companion takes hex without quotes for a number, and would show it as one.
  hide: ${ 'part' if isinstance(training_sequence, int) else 'none' }
- id: sps
  label: Samples/Symbol
  dtype: real
  default: '2'
  hide: ${ 'all' if units == 'hertz' and sample_rate else 'none' }
- {id: payload_length, label: Payload (symbols), dtype: raw, default: None}
- id: training_offset
  label: Training Offset (symbols)
  dtype: int
  default: '0'
  hide: ${ 'none' if training_offset else 'part' }
- {id: memory, label: Memory (symbols), dtype: raw, default: None}
- id: form
  label: Form
  dtype: enum
  default: whitened
  options: [whitened, matched]
  option_labels: [Whitened, Matched]
  hide: part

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
  hide: ${ 'none' if units == 'hertz' else 'all' }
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
  hide: ${ 'part' if tracking == 'lms' else 'all' }
- {id: code, label: Code, category: Detector, dtype: raw, default: None, hide: part}
- id: symbols_per_step
  label: Symbols/Step
  category: Detector
  dtype: int
  default: '1'
  hide: part

- id: training_start_tag
  label: Training Start Tag
  category: Tags
  dtype: string
  default: ''
  hide: ${ 'none' if training_start_tag else 'part' }
- id: gap_tags
  label: Gap Tags
  category: Tags
  dtype: raw
  default: ('rx_time', 'rx_freq')
  hide: part
- {id: max_delay, label: Longest Delay (symbols), category: Tags, dtype: raw, default: None, hide: part}
- id: status_interval
  label: Status Interval (symbols)
  category: Tags
  dtype: int
  default: '8192'
  hide: part

inputs:
- {domain: stream, dtype: '${ input_type }', multiplicity: '${ antennas }'}
- {domain: message, id: cmd, optional: true}

outputs:
- {domain: stream, dtype: complex}
- {domain: message, id: status, optional: true}

asserts:
- ${ 1 <= antennas <= 8 }
- ${ 1 <= sps <= 4096 }
- ${ units == 'cycles' or symbol_rate > 0 }
- ${ payload_length is None or 0 <= training_offset <= payload_length }
- ${ memory is None or memory >= 0 }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.adaptive_front_end(
        ${constellation},
        ${repr(str(training_sequence)) if str(training_sequence)[:2] in ('0x', '0b') else training_sequence},
        input_type='${input_type}',
        antennas=${antennas},
        sps=${None if units == 'hertz' and str(sample_rate) != 'None' else sps},
        payload_length=${payload_length},
        training_offset=${training_offset},
        memory=${memory},
        form='${form}',
        symbol_rate=${symbol_rate if units == 'hertz' else None},
        sample_rate=${sample_rate if units == 'hertz' else None},
        max_cfo=${max_cfo if units == 'cycles' else None},
        max_cfo_hz=${max_cfo_hz if units == 'hertz' else None},
        carrier=${carrier if units == 'cycles' else 0},
        carrier_hz=${carrier_hz if units == 'hertz' else None},
        rotation=${rotation},
        rolloff=${rolloff},
        pulse=${pulse},
        staggered=${staggered},
        tracking='${tracking}',
        step=${step if tracking == 'lms' else None},
        code=${code},
        symbols_per_step=${symbols_per_step},
        training_start_tag=${training_start_tag},
        gap_tags=${gap_tags},
        max_delay=${max_delay},
        status_interval=${status_interval},
    )
  callbacks:
  - ${ f'set_carrier({carrier})' if units == 'cycles' else f'set_carrier_hz({carrier_hz})' }

documentation: |-
  Learns the channel, the carrier and the symbol clock, and writes one sample per symbol, training included. Follow it with any known-channel equalizer.

  Input Type: of the stream input.
  Antennas: up to 8 inputs that share one clock.
  Constellation: a constellation object, or a list of points at any scale.
  Training Sequence: the known symbols, as complex values on the points' scale; or their bits, such as "0110" or "0x1ACFFC1D", which become what a Constellation Modulator sends. None starts blind.
  Samples/Symbol: any number from 1 to 4096, such as samp_rate / 9600. At 1 the symbol clock is not followed.
  Payload: data symbols in a frame. None runs until the signal ends or training comes again.
  Training Offset: how many of those come before the training, as with a midamble.
  Memory (symbols): symbols of interference to leave for the equalizer that follows. None chooses from the channel.
  Form: whitened samples have taps tags. Matched ones have autocorrelation tags, for an equalizer that is given an autocorrelation.

  Frequencies In: cycles per symbol, or hertz at the given Symbol Rate.
  Sample Rate: if given, it takes the place of Samples/Symbol.
  Max Offset: the largest carrier offset, which is how far from Carrier to search, each way. None is half the symbol rate, and 0 says that there is no offset.
  Carrier: the signal's centre, which is mixed down first. It can change while the flowgraph runs; all other fields are read once, at the start.
  Rotation (rad): what the transmitter adds at each symbol; pi/2 for GMSK and MSK.
  Roll-off Hint: the transmitter's root-raised-cosine roll-off. None learns the pulse.
  Transmit Pulse: the transmitter's pulse at Samples/Symbol, such as biphase, as a hint.
  Staggered: Q lags I by half a symbol, as in OQPSK.

  Tracking: Kalman filters on the channel make fewer errors than the paper's LMS.
  LMS Step: a multiple of the usual steps. None follows the channel.
  Code: the trellis.fsm that the payload is coded with, for the block's own decisions.
  Symbols/Step: how many points each output of the code stands for.

  Training Start Tag: a tag within 8 symbols of each training's start. Empty: the block searches.
  Gap Tags: the keys of tags that mean lost samples or a retune. The frame ends there.
  Longest Delay (symbols): the most symbols that output may wait. None is fastest.
  Status Interval: symbols between reports on the status port.

  cmd: a dictionary or a pair with carrier (cycles per symbol), or carrier_hz or freq (hertz).
  status: a dictionary with locked, error_estimate, snr_db, cfo (cycles per symbol), cfo_rate, clock_ppm, taps and detector. Connect it to an MLSE Monitor, or to Message Debug's print.
  out: taps or autocorrelation tags give the channel that is left, and frame_start and frame_end tags bound each frame.

file_format: 1
