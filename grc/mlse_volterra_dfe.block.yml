id: mlse_volterra_dfe
label: Volterra DFE
flags: [python]

parameters:
- id: input_type
  label: Input Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: part
- {id: constellation, label: Constellation, dtype: raw, default: digital.constellation_qpsk()}
- {id: training_sequence, label: Training Sequence, dtype: raw, default: training}
- {id: sps, label: Samples/Symbol, dtype: real, default: '1'}
- id: terms
  label: Terms
  dtype: enum
  default: auto
  options: [auto, linear, dfe, falconer, falconer_74, falconer_100, falconer_46, custom]
  option_labels: [Select by itself, Linear equalizer, Plain DFE, 'Falconer, Table I', 'Falconer, Table III', 'Falconer, Table IV (ii)', 'Falconer, section 8.1 (iv)', A list]
- id: term_list
  label: List of Terms
  dtype: raw
  default: '["dfe", "x[0] x[0] x*[0]"]'
  hide: ${ 'none' if terms == 'custom' else 'all' }
- id: detector
  label: Detector
  dtype: enum
  default: None
  options: [None, auto, dfe, viterbi, rsse, efdfa, m_algorithm]
  option_labels: [As suits the terms, Automatic, Decision feedback, Viterbi, RSSE, EFDFA, M-algorithm]
  hide: part
- id: states
  label: States
  dtype: raw
  default: None
  hide: ${ 'all' if detector in ('dfe', 'm_algorithm') else 'part' }
- id: paths
  label: Paths
  dtype: raw
  default: None
  hide: ${ 'part' if detector == 'm_algorithm' else 'all' }
- id: training_start
  label: Training Start (samples)
  dtype: raw
  default: '0'
  hide: ${ 'none' if not training_start_tag else 'all' }
- id: training_start_tag
  label: Training Start Tag
  dtype: string
  default: ''
  hide: ${ 'none' if training_start_tag else 'part' }
- id: gap_tags
  label: Gap Tags
  dtype: raw
  default: ('rx_time', 'rx_freq')
  hide: part
- id: output
  label: Output
  dtype: enum
  default: indices
  options: [indices, points, equalized, llr]
  option_labels: [Indices, Points, Equalized symbols, Soft bits (LLR)]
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
- {id: labels, label: Labels, dtype: raw, default: None, hide: part}

- id: units
  label: Frequencies In
  category: Carrier
  dtype: enum
  default: cycles
  options: [cycles, hertz]
  option_labels: [Cycles per symbol, Hertz]
  hide: part
- id: symbol_rate
  label: Symbol Rate (Hz)
  category: Carrier
  dtype: real
  default: '100e3'
  hide: ${ 'none' if units == 'hertz' else 'all' }
- id: carrier
  label: Carrier (cycles/sym)
  category: Carrier
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'cycles' else 'all' }
- id: carrier_hz
  label: Carrier (Hz)
  category: Carrier
  dtype: real
  default: '0'
  hide: ${ 'part' if units == 'hertz' else 'all' }
- id: max_cfo
  label: Max Offset (cycles/sym)
  category: Carrier
  dtype: real
  default: '0.02'
  hide: ${ 'part' if units == 'cycles' else 'all' }
- id: max_cfo_hz
  label: Max Offset (Hz)
  category: Carrier
  dtype: raw
  default: None
  hide: ${ 'part' if units == 'hertz' else 'all' }
- {id: phase_gain, label: Phase Loop Gain, category: Carrier, dtype: raw, default: None, hide: part}
- id: derotate
  label: Derotate Products
  category: Carrier
  dtype: bool
  default: 'True'
  hide: part

- id: algorithm
  label: Algorithm
  category: Adaptation
  dtype: enum
  default: ls
  options: [ls, rls, lms]
  option_labels: ['Least squares, then LMS', 'Least squares, then RLS', The paper's LMS]
  hide: part
- id: max_terms
  label: Most Terms to Select
  category: Adaptation
  dtype: int
  default: '96'
  hide: ${ 'part' if terms in ('auto', 'custom') else 'all' }
- id: step
  label: LMS Step
  category: Adaptation
  dtype: raw
  default: None
  hide: ${ 'part' if algorithm != 'rls' else 'all' }
- id: guard
  label: Guard the Step
  category: Adaptation
  dtype: bool
  default: 'True'
  hide: ${ 'part' if algorithm != 'rls' else 'all' }
- id: forgetting
  label: Forgetting Factor
  category: Adaptation
  dtype: real
  default: '0.9999'
  hide: ${ 'part' if algorithm == 'rls' else 'all' }
- id: weights
  label: Weights File
  category: Adaptation
  dtype: file_open
  default: ''
  hide: part
- {id: frozen, label: Frozen, category: Adaptation, dtype: bool, default: 'False', hide: part}

inputs:
- {domain: stream, dtype: '${ input_type }'}
- {domain: message, id: frozen, optional: true}

outputs:
- {domain: stream, dtype: '${ output.dtype }'}
- {domain: message, id: status, optional: true}

asserts:
- ${ 1 <= sps <= 256 }
- ${ units == 'cycles' or symbol_rate > 0 }
- ${ not (algorithm == 'lms' and terms == 'auto') }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.volterra_dfe(
        ${constellation},
        ${training_sequence},
        input_type='${input_type}',
        sps=${sps},
        terms=${term_list if terms == 'custom' else repr(str(terms))},
        detector=${None if detector == 'None' else repr(str(detector))},
        states=${None if detector in ('dfe', 'm_algorithm') else states},
        paths=${paths if detector == 'm_algorithm' else None},
        training_start=${training_start},
        training_start_tag=${training_start_tag},
        gap_tags=${gap_tags},
        output='${output}',
        llr_format='${'exact' if llr_format == 'custom' else llr_format}',
        llr_scale=${llr_scale if llr_format == 'custom' else None},
        llr_limit=${llr_limit if llr_format == 'custom' else None},
        labels=${labels},
        carrier=${carrier if units == 'cycles' else f'({carrier_hz}) / ({symbol_rate})'},
        max_cfo=${max_cfo if units == 'cycles' else 0.02 if str(max_cfo_hz) == 'None' else f'({max_cfo_hz}) / ({symbol_rate})'},
        phase_gain=${phase_gain},
        derotate=${derotate},
        algorithm='${algorithm}',
        max_terms=${max_terms},
        step=${step},
        guard=${guard},
        forgetting=${forgetting},
        weights=${weights} or None,
        frozen=${frozen},
    )
  callbacks:
  - set_step(${step})
  - set_phase_gain(${phase_gain})
  - set_frozen(${frozen})
  - ${weights} and self.${id}.set_weights(${weights})

documentation: |-
  A decision-feedback equalizer that also cancels nonlinear distortion: amplifier compression, a telephone line's harmonics, an optical link's curvature, IQ imbalance. It has its own gain and carrier recovery, and above one sample per symbol it follows the symbol clock. It writes one output per symbol, training included.

  Input Type: of the stream input.
  Constellation: a constellation object, or a list of points at any scale.
  Training Sequence: the known symbols, on the points' scale, or a pattern that is sent in a loop. A few hundred are enough, since it goes on learning from its decisions. None if a weights file is given.
  Samples/Symbol: need not be whole. Above 1, the linear taps are half a symbol apart.
  Terms: by default it selects the products that help.
  List of Terms: presets, and terms such as "x[0] x[0] x*[1]" (input samples) or "d[1] d[2]" (past decisions).
  Detector: decision feedback slices each symbol, as in the paper. The others search for the likeliest sequence behind the filter, and Automatic picks one wherever that pays. By default it is Automatic when the block selects its terms.
  States, Paths: the most states of a trellis, and the paths of the M-algorithm. None suits the signal.
  Training Start (samples): the sample of a stream or a packet where a training is expected. It also searches everywhere; with None it only searches.
  Training Start Tag: a tag within 8 symbols of each training's start. It takes the place of Training Start and of the search.
  Gap Tags: the keys of tags that mean lost samples or a retune.
  Output: a byte for each decided point, the point itself, the unsliced estimate, or a float for each bit, most significant first.
  Soft Bits: ln P(1)/P(0). "For gr-fec" scales by 0.25 and clips at 2.6, as its decoders need. A turbo loop needs "True LLRs". "Custom" takes an LLR Scale and an LLR Limit.
  Labels: a value for each point, used in place of its index. With None, soft bits follow a constellation object's symbol map.

  Frequencies In: cycles per symbol, or hertz at the given Symbol Rate.
  Carrier: the centre of a passband input, real or analytic; 0 for baseband.
  Max Offset: 0 leaves the loop to follow phase alone. In hertz, None is 2% of the symbol rate.
  Phase Loop Gain: None takes the gain that suits the training best; 0 turns the loop off.
  Derotate Products: take the carrier's phase off the input first. Turn it off for distortion that arises in the receiver.

  Algorithm: how the weights start and then follow. The paper's LMS cannot select terms.
  Most Terms to Select: beyond the linear ones.
  LMS Step: None is 0.1, or 1 for the paper's LMS.
  Guard the Step: shorten any step that would overshoot.
  Forgetting Factor: of RLS.
  Weights File: from VolterraWeights.save, to start from.
  Frozen: once it has weights, it keeps them. The message port takes true or false.

  out: a "training" tag marks the first training symbol, and a "lock" tag each change of lock.
  status: a dictionary with locked, unbroken, snr_db, cfo, clock_ppm, detector, memory and symbols.

file_format: 1
