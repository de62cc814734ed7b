id: mlse_asa_detector
label: Fast-Fading Detector (ASA)
flags: [python]

parameters:
- {id: constellation, label: Constellation, dtype: raw, default: digital.constellation_dqpsk()}
- {id: antennas, label: Antennas, dtype: int, default: '1', hide: part}
- {id: sps, label: Samples/Symbol, dtype: int, default: '1'}
- id: pulse
  label: Transmit Pulse
  dtype: raw
  default: None
  hide: ${ 'none' if sps != 1 else 'part' }
- id: output
  label: Output
  dtype: enum
  default: indices
  options: [indices, points, equalized, llr]
  option_labels: [Phase steps or indices, Points, Equalized symbols, Soft bits (LLR)]
  option_attributes: {dtype: [byte, complex, complex, float]}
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
- id: differential
  label: Differential
  dtype: bool
  default: 'False'
  hide: ${ 'none' if differential else 'part' }
- {id: labels, label: Labels, dtype: raw, default: None, hide: part}

- id: units
  label: Frequencies In
  category: Channel
  dtype: enum
  default: cycles
  options: [cycles, hertz]
  option_labels: [Cycles per symbol, Hertz]
  hide: part
- id: symbol_rate
  label: Symbol Rate (Hz)
  category: Channel
  dtype: real
  default: '100e3'
  hide: ${ 'none' if units == 'hertz' else 'all' }
- id: doppler
  label: Doppler (cycles/sym)
  category: Channel
  dtype: raw
  default: None
  hide: ${ 'none' if units == 'cycles' else 'all' }
- id: doppler_hz
  label: Doppler (Hz)
  category: Channel
  dtype: raw
  default: None
  hide: ${ 'none' if units == 'hertz' else 'all' }
- {id: snr_db, label: Es/N0 (dB), category: Channel, dtype: raw, default: None}
- id: max_cfo
  label: Max Offset (cycles/sym)
  category: Channel
  dtype: real
  default: '0.02'
  hide: ${ 'part' if units == 'cycles' else 'all' }
- id: max_cfo_hz
  label: Max Offset (Hz)
  category: Channel
  dtype: raw
  default: None
  hide: ${ 'part' if units == 'hertz' else 'all' }
- id: delay_profile
  label: PDP Powers
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: path_delays
  label: PDP Delays (samp)
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: doppler_spectrum
  label: Doppler Spectrum
  category: Channel
  dtype: enum
  default: jakes
  options: [jakes, flat, gaussian]
  option_labels: [Jakes, Flat, Gaussian]
  hide: part
- {id: k_factor, label: Rician factor (K), category: Channel, dtype: real, default: '0', hide: part}
- id: los_doppler
  label: Direct Ray's Doppler (cycles/sym)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'cycles' and k_factor > 0 else 'all' }
- id: los_doppler_hz
  label: Direct Ray's Doppler (Hz)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'hertz' and k_factor > 0 else 'all' }

- id: rotation
  label: Rotation (rad)
  category: Framing
  dtype: real
  default: '0'
  hide: ${ 'none' if rotation else 'part' }
- {id: pilots, label: Pilots, category: Framing, dtype: raw, default: None, hide: part}
- id: pilot_spacing
  label: Pilot Spacing (symbols)
  category: Framing
  dtype: int
  default: '16'
  hide: part
- id: pilot_tag
  label: Pilot Tag
  category: Framing
  dtype: string
  default: ''
  hide: ${ 'none' if pilot_tag else 'part' }
- id: burst_tag
  label: Burst Tag
  category: Framing
  dtype: string
  default: ''
  hide: ${ 'none' if burst_tag else 'part' }
- id: length_tag
  label: Length Tag
  category: Framing
  dtype: string
  default: ''
  hide: ${ 'none' if length_tag else 'part' }
- id: gap_tags
  label: Gap Tags
  category: Framing
  dtype: raw
  default: ('rx_time', 'rx_freq')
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
  hide: ${ 'part' if pruning != 'none' else 'all' }
- {id: order, label: Prediction Order, category: Search, dtype: raw, default: None, hide: part}
- {id: memory, label: Memory (symbols), category: Search, dtype: raw, default: None, hide: part}
- id: max_survivors
  label: Most Survivors
  category: Search
  dtype: raw
  default: None
  hide: part
- {id: report_work, label: Report Work, category: Search, dtype: bool, default: 'False', hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: stream, dtype: '${ output.dtype }'}
- {domain: message, id: status, optional: true}
- {domain: message, id: work, optional: true, hide: '${ not report_work }'}

asserts:
- ${ 1 <= antennas <= 16 }
- ${ sps >= 1 }
- ${ sps == 1 or pulse is not None }
- ${ units == 'cycles' or symbol_rate > 0 }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.asa_detector(
        ${constellation},
        antennas=${antennas},
        sps=${sps},
        pulse=${pulse},
        output='${output}',
        llr_format='${'exact' if llr_format == 'custom' else llr_format}',
        llr_scale=${llr_scale if llr_format == 'custom' else None},
        llr_limit=${llr_limit if llr_format == 'custom' else None},
        differential=${differential},
        labels=${labels},
        doppler=${doppler if units == 'cycles' else None if str(doppler_hz) == 'None' else f'({doppler_hz}) / ({symbol_rate})'},
        snr_db=${snr_db},
        max_cfo=${max_cfo if units == 'cycles' else 0.02 if str(max_cfo_hz) == 'None' else f'({max_cfo_hz}) / ({symbol_rate})'},
        delay_profile=${delay_profile},
        path_delays=${path_delays},
        doppler_spectrum='${doppler_spectrum}',
        k_factor=${k_factor},
        los_doppler=${los_doppler if units == 'cycles' else f'({los_doppler_hz}) / ({symbol_rate})'},
        rotation=${rotation},
        pilots=${pilots},
        pilot_spacing=${pilot_spacing},
        pilot_tag=${pilot_tag},
        burst_tag=${burst_tag},
        length_tag=${length_tag},
        gap_tags=${gap_tags},
        pruning='${pruning}',
        threshold=${threshold},
        order=${order},
        memory=${memory},
        max_survivors=${max_survivors},
        report_work=${report_work},
    )
  callbacks:
  - set_doppler(${doppler if units == 'cycles' else None if str(doppler_hz) == 'None' else f'({doppler_hz}) / ({symbol_rate})'})
  - set_snr_db(${snr_db})
  - set_threshold(${threshold})

documentation: |-
  Detects PSK on a channel that fades within a few symbols, where no loop can track it and a differential detector hits an error floor. It needs no training, AGC or carrier loop. Given Samples/Symbol above 1 and the pulse, it also follows the symbol clock and estimates the multipath.

  Without pilots the transmitter must code differentially. Output k is then the counter-clockwise phase step from symbol k-1, in units of 2 pi/M, and soft bits describe the step's Gray label. If a constellation object's points go round the circle, it is the difference of indices, as from Differential Decoder, and soft bits are the bits that went into Constellation Modulator. With pilots it is the index of a point.

  Constellation: a constellation object or a list of points. PSK, or points such as [1, 1j] that no rotation maps onto themselves. With pilots, QAM too.
  Antennas: one input for each. Their levels and noise may differ.
  Samples/Symbol: 2 or more for raw samples, with no filter in front; 1 after Symbol Sync, which suits only flat fading.
  Transmit Pulse: needed above 1 sample per symbol. For Constellation Modulator: firdes.root_raised_cosine(1, sps, 1, excess_bw, 11 * sps).
  Output: a byte for each decided step or point, the point itself, the unsliced estimate, or a float for each bit, most significant first.
  Soft Bits: ln P(1)/P(0). "For gr-fec" scales by 0.25 and clips at 2.6, as its decoders need. A turbo loop needs "True LLRs". "Custom" takes an LLR Scale and an LLR Limit.
  Differential: write the values that went into Constellation Modulator with differential encoding on. Its points must go round the circle, as those of constellation_dqpsk() do.
  Labels: a value for each counter-clockwise step or each point, used in place of its index.

  Frequencies In: cycles per symbol, or hertz at the given Symbol Rate.
  Doppler: the largest shift. None estimates it and follows its changes.
  Es/N0 (dB): the mean at each antenna. None estimates it too.
  Max Offset: 0 says that the offset is already removed. In hertz, None is 2% of the symbol rate.
  PDP Powers: the power delay profile, as the mean power of each path: the squares of Frequency Selective Fading Model's magnitudes. None estimates it above 1 sample per symbol, and is flat fading at 1.
  PDP Delays (samp): those paths' delays, whole or not. None is 0, 1, 2 and so on.
  Doppler Spectrum: the fading's. For the Gaussian one, Doppler is twice the standard deviation.
  Rician factor (K): direct over scattered power. Not needed on flat fading unless Doppler or Es/N0 is set.
  Direct Ray's Doppler: its shift.

  Rotation (rad): what the transmitter adds at each symbol; pi/4 for pi/4-DQPSK.
  Pilots: known points, sent in turn. The block finds their place.
  Pilot Spacing (symbols): from one pilot to the next.
  Pilot Tag: marks where the first of the pilots is sent again.
  Burst Tag: ends the stream so far and starts another from silence.
  Length Tag: the same, with the burst's samples as its value, so that a burst need not wait for the next.
  Gap Tags: the keys of tags that mean lost samples or a retune.

  Pruning: the fixed threshold makes the fewest errors for its cost. ASA and ASA-DF are the searches of Zamiri-Jafarian and Pasupathy (1999).
  Threshold (nats): how far a path may trail the best. None, here and in the next three, suits the link.
  Prediction Order: past samples that predict the next.
  Memory (symbols): paths merge when this many newest symbols agree.
  Most Survivors: bounds the work for one symbol.
  Report Work: publish each symbol's survivors and multiplications on the work port.

  out: a "lock" tag marks each change of lock.
  status: a dictionary with locked, doppler, snr_db, cfo, clock_ppm, delay_spread, power, survivors and multiplications.

file_format: 1
