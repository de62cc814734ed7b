id: mlse_adaptive_front_end
label: Adaptive Front End
category: '[MLSE]'
flags: [python]

parameters:
- id: input_type
  label: Input Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: part
- id: constellation
  label: Constellation
  dtype: raw
  default: digital.constellation_qpsk()
- id: training_sequence
  label: Training Sequence
  dtype: raw
  default: training
- id: sps
  label: Samples a Symbol
  dtype: real
  default: '2'
- id: memory
  label: Memory
  dtype: int
  default: '2'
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
- id: tracking
  label: Tracking
  dtype: enum
  default: kalman
  options: [kalman, lms]
  option_labels: [Kalman, LMS (Ungerboeck)]
  hide: part
- id: training_start_tag
  label: Training Start Tag
  dtype: string
  default: ''
  hide: ${ 'part' if not training_start_tag else 'none' }

inputs:
- {domain: stream, dtype: '${ input_type }'}

outputs:
- {domain: stream, dtype: complex}
- {domain: message, id: status, optional: true}

asserts:
- ${ 1 <= sps <= 16 }
- ${ units == 'cycles' or samp_rate > 0 }
- ${ memory >= 0 }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.adaptive_front_end(
        ${constellation},
        ${training_sequence},
        sps=${sps},
        memory=${memory},
        rotation=${rotation},
        rolloff=${rolloff},
        % if units == 'hertz':
        max_cfo=(${max_cfo_hz}) * (${sps}) / (${samp_rate}),
        carrier=(${carrier_hz}) * (${sps}) / (${samp_rate}),
        % else:
        max_cfo=${max_cfo},
        carrier=${carrier},
        % endif
        tracking='${tracking}',
        input_type='${input_type}',
        training_start_tag=${training_start_tag},
    )

documentation: |-
  Learns the channel, the carrier and the symbol clock, and writes one whitened sample a symbol, training included. Its taps tags give the channel that is left. Follow it with any known-channel equalizer that was built with Memory + 1 taps.

  Constellation: a constellation object, or a list of points at any scale.
  Training Sequence: the known symbols, as complex values on the points' scale.
  Samples a Symbol: 1 to 16; from 2 up it need not be whole, and the symbol clock is tracked.
  Memory: symbols of interference to leave for the equalizer that follows.
  Largest Carrier Offset: how far from Carrier to search, each way. 0 says that there is no offset.
  Carrier: the signal's centre, which is mixed down first.
  Rotation: radians that the transmitter adds at each symbol; pi/2 for GMSK and MSK.
  Roll-off Hint: the transmitter's root-raised-cosine roll-off. None learns the pulse.
  Training Start Tag: a tag within 8 symbols of the training's start. Empty: the block searches.

  status: a dictionary with locked, snr_db, cfo (cycles a symbol), clock_ppm and taps.

file_format: 1
