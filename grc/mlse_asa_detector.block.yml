id: mlse_asa_detector
label: Fast-Fading Detector (ASA)
category: '[MLSE]'
flags: [python]

parameters:
- id: constellation
  label: Constellation
  dtype: raw
  default: '[1, 1j, -1, -1j]'
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: sps
  label: Samples a Symbol
  dtype: int
  default: '1'
- id: pulse
  label: Transmit Pulse
  dtype: raw
  default: None
  hide: ${ 'part' if sps == 1 else 'none' }
- id: output
  label: Output
  dtype: enum
  default: indices
  options: [indices, points, equalized, llr]
  option_labels: [Phase steps or indices, Points, Equalized symbols, Soft bits (LLR)]
  option_attributes:
    dtype: [byte, complex, complex, float]
- id: llr_format
  label: Soft Bits
  dtype: enum
  default: exact
  options: [exact, fec]
  option_labels: [True LLRs, For gr-fec's convolutional decoder]
  option_attributes:
    scale: ['1.0', '0.25']
    limit: ['100.0', '2.6']
  hide: ${ 'none' if output == 'llr' else 'all' }
- id: labels
  label: Labels
  dtype: raw
  default: None
  hide: ${ 'part' if output in ('indices', 'llr') else 'all' }

- id: units
  label: Frequencies In
  category: Channel
  dtype: enum
  default: cycles
  options: [cycles, hertz]
  option_labels: [Cycles a symbol, Hertz]
  hide: part
- id: symbol_rate
  label: Symbol Rate
  category: Channel
  dtype: real
  default: '1.0'
  hide: ${ 'part' if units == 'hertz' else 'all' }
- id: doppler
  label: Doppler
  category: Channel
  dtype: raw
  default: None
- id: snr_db
  label: Es/N0 (dB)
  category: Channel
  dtype: raw
  default: None
- id: max_cfo
  label: Largest Carrier Offset
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: delay_profile
  label: Delay Profile
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: k_factor
  label: Rician K
  category: Channel
  dtype: real
  default: '0'
  hide: part
- id: los_doppler
  label: Direct Ray's Doppler
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'part' if k_factor > 0 else 'all' }

- id: rotation
  label: Rotation (rad/symbol)
  category: Framing
  dtype: real
  default: '0'
  hide: part
- id: pilots
  label: Pilots
  category: Framing
  dtype: raw
  default: None
  hide: part
- id: pilot_spacing
  label: Pilot Spacing
  category: Framing
  dtype: int
  default: '16'
  hide: part
- id: pilot_tag
  label: Pilot Tag
  category: Framing
  dtype: string
  default: ''
  hide: part
- id: burst_tag
  label: Burst Tag
  category: Framing
  dtype: string
  default: ''
  hide: part
- id: length_tag
  label: Length Tag
  category: Framing
  dtype: string
  default: ''
  hide: part

- id: pruning
  label: Pruning
  category: Search
  dtype: enum
  default: threshold
  options: [threshold, none, asa, asa-df]
  option_labels: [Fixed threshold, None (full MLSD), ASA, ASA-DF]
  hide: part
- id: threshold
  label: Threshold (nats)
  category: Search
  dtype: raw
  default: None
  hide: ${ 'all' if pruning == 'none' else 'part' }
- id: order
  label: Prediction Order
  category: Search
  dtype: raw
  default: None
  hide: part
- id: memory
  label: Memory (symbols)
  category: Search
  dtype: raw
  default: None
  hide: part
- id: max_survivors
  label: Most Survivors
  category: Search
  dtype: raw
  default: None
  hide: part
- id: report_work
  label: Report Work
  category: Search
  dtype: bool
  default: 'False'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- domain: stream
  dtype: ${ output.dtype }
- domain: message
  id: status
  optional: true
- domain: message
  id: work
  optional: true
  hide: ${ not report_work }

asserts:
- ${ 1 <= antennas <= 16 }
- ${ sps >= 1 }
- ${ sps == 1 or pulse is not None }
- ${ symbol_rate > 0 }

templates:
  imports: from gnuradio import mlse
  make: |-
    <%
        def cycles(frequency):
            keep = str(units) != 'hertz' or str(frequency) == 'None'
            return frequency if keep else f'({frequency}) / ({symbol_rate})'
    %>\
    mlse.asa_detector(
        ${constellation},
        doppler=${cycles(doppler)},
        snr_db=${snr_db},
        antennas=${antennas},
        sps=${sps},
        pulse=${pulse},
        delay_profile=${delay_profile},
        pruning='${pruning}',
        output='${output}',
        pilots=${pilots},
        pilot_spacing=${pilot_spacing},
        pilot_tag=${pilot_tag},
        rotation=${rotation},
        max_cfo=${0.02 if str(max_cfo) == 'None' else cycles(max_cfo)},
        k_factor=${k_factor},
        los_doppler=${cycles(los_doppler)},
        threshold=${threshold},
        order=${order},
        memory=${memory},
        max_survivors=${max_survivors},
        labels=${labels},
        llr_scale=${llr_format.scale},
        llr_limit=${llr_format.limit},
        report_work=${report_work},
        burst_tag=${burst_tag},
        length_tag=${length_tag})
  callbacks:
  - set_doppler(${ doppler if str(units) != 'hertz' or str(doppler) == 'None' else f'({doppler}) / ({symbol_rate})' })
  - set_snr_db(${snr_db})
  - set_threshold(${threshold})

documentation: |-
  Detects PSK on a channel that fades within a few symbols, where no loop can track it and a differential detector hits an error floor. It needs no training, AGC or carrier loop, only symbol timing.

  Without pilots the transmitter must code differentially. Output k is then the counter-clockwise phase step from symbol k-1, in units of 2 pi/M, and soft bits describe the step's Gray label. With pilots it is the index of a point.

  Constellation: a constellation object or a list of points. PSK, or points such as [1, 1j] that no rotation maps onto themselves.
  Antennas: one input for each. Their levels and noise may differ.
  Samples a Symbol, Transmit Pulse: leave at 1 and None after Symbol Sync. Otherwise symbol k is the one whose pulse starts at sample k*sps.
  Labels: the value to write for each step or point; [0, 1, 3, 2] gives QPSK's Gray bits.

  Doppler, Es/N0: None estimates them and follows their changes.
  Largest Carrier Offset: None is 2% of the symbol rate. 0 says that the offset is already removed.
  Delay Profile: the mean power of paths one sample apart. None is flat fading.
  Rician K: not needed on flat fading unless Doppler or Es/N0 is set.

  Rotation: pi/4 for pi/4-DQPSK.
  Pilots: known points, sent in turn at every Pilot Spacing-th symbol from the first, or from a Pilot Tag.
  Burst Tag: ends the stream so far and starts another. A Length Tag also gives the burst's length.

  Pruning: the fixed threshold makes the fewest errors for its cost. ASA and ASA-DF are the searches of Zamiri-Jafarian and Pasupathy (1999).
  Most Survivors: bounds the work for one symbol.

  The status port publishes locked, doppler, snr_db, cfo, power, survivors and multiplications. A "lock" tag marks each change of lock.

file_format: 1
