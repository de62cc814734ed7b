id: mlse_volterra_dfe
label: Volterra DFE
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
  default: '[1, 1j, -1, -1j]'
- id: training_sequence
  label: Training Sequence
  dtype: raw
  default: training
- id: sps
  label: Samples a Symbol
  dtype: real
  default: '1'
- id: terms
  label: Terms
  dtype: enum
  default: auto
  options: [auto, linear, dfe, falconer, falconer_74, falconer_100, falconer_46, custom]
  option_labels: [Select by itself, Linear equalizer, Plain DFE, 'Falconer, Table I',
    'Falconer, Table III', 'Falconer, Table IV (ii)', 'Falconer, section 8.1 (iv)', A list]
- id: term_list
  label: List of Terms
  dtype: raw
  default: '["dfe", "x[0] x[0] x*[0]"]'
  hide: ${ 'none' if terms == 'custom' else 'all' }
- id: start
  label: Training Starts
  dtype: enum
  default: sample
  options: [sample, tag, search]
  option_labels: [At a sample, At each tag, Wherever it is found]
- id: training_start
  label: Start Sample
  dtype: int
  default: '0'
  hide: ${ 'part' if start == 'sample' else 'all' }
- id: training_start_tag
  label: Start Tag
  dtype: string
  default: corr_est
  hide: ${ 'none' if start == 'tag' else 'all' }
- id: output
  label: Output
  dtype: enum
  default: indices
  options: [indices, points, equalized, llr]
  option_labels: [Indices, Points, Equalized symbols, Soft bits (LLR)]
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
  category: Carrier
  dtype: enum
  default: cycles
  options: [cycles, hertz]
  option_labels: [Cycles a symbol, Hertz]
  hide: part
- id: symbol_rate
  label: Symbol Rate
  category: Carrier
  dtype: real
  default: '2400'
  hide: ${ 'part' if units == 'hertz' else 'all' }
- id: carrier
  label: Carrier
  category: Carrier
  dtype: real
  default: '0'
  hide: ${ 'none' if carrier else 'part' }
- id: max_cfo
  label: Largest Carrier Offset
  category: Carrier
  dtype: raw
  default: None
  hide: part
- id: phase_gain
  label: Phase Loop Gain
  category: Carrier
  dtype: raw
  default: None
  hide: part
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
  hide: ${ 'all' if algorithm == 'rls' else 'part' }
- id: guard
  label: Guard the Step
  category: Adaptation
  dtype: bool
  default: 'True'
  hide: ${ 'all' if algorithm == 'rls' else 'part' }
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
- id: frozen
  label: Frozen
  category: Adaptation
  dtype: bool
  default: 'False'
  hide: part

inputs:
- {domain: stream, dtype: '${ input_type }'}
- {domain: message, id: frozen, optional: true}

outputs:
- {domain: stream, dtype: '${ output.dtype }'}
- {domain: message, id: status, optional: true}

asserts:
- ${ 1 <= sps <= 256 }
- ${ symbol_rate > 0 }
- ${ not (algorithm == 'lms' and terms == 'auto') }
- ${ start != 'tag' or len(training_start_tag) > 0 }

templates:
  imports: from gnuradio import mlse
  make: |-
    <% per_symbol = ' / (' + str(symbol_rate) + ')' if units == 'hertz' else '' %>\
    mlse.volterra_dfe(
        ${constellation},
        ${training_sequence},
        sps=${sps},
        carrier=(${carrier})${per_symbol},
    % if terms == 'custom':
        terms=${term_list},
    % else:
        terms='${terms}',
    % endif
        max_terms=${max_terms},
    % if start == 'tag':
        training_start_tag=${training_start_tag},
    % else:
        training_start=${training_start if start == 'sample' else None},
    % endif
        algorithm='${algorithm}',
        step=${step},
        phase_gain=${phase_gain},
        forgetting=${forgetting},
    % if str(max_cfo) != 'None':
        max_cfo=(${max_cfo})${per_symbol},
    % endif
        derotate=${derotate},
        guard=${guard},
        weights=${weights} or None,
        frozen=${frozen},
        input_type='${input_type}',
        output='${output}',
        labels=${labels},
        llr_scale=${llr_format.scale},
        llr_limit=${llr_format.limit})
  callbacks:
  - set_step(${step})
  - set_phase_gain(${phase_gain})
  - set_frozen(${frozen})

documentation: |-
  A decision-feedback equalizer that also cancels nonlinear distortion: amplifier compression, a telephone line's harmonics, an optical link's curvature, IQ imbalance. It has its own gain and carrier recovery, but does not follow a drifting symbol clock.

  It writes one output for every Samples a Symbol inputs, training included. The tag "training" marks the first training symbol, and the tag "lock" each change of lock. The status port reports locked, snr_db and cfo.

  Constellation: a constellation object, or a list of points.
  Training Sequence: the known symbols, on the points' scale. A few hundred are enough, since it goes on learning from its decisions. None if a weights file is given.
  Samples a Symbol: need not be whole. Above 1, the linear taps are half a symbol apart.
  Terms: by default it selects the products that help. A list holds presets and terms such as "x[0] x[0] x*[1]" (input samples) or "d[1] d[2]" (past decisions).
  Training Starts: a tag may be up to 8 symbols early or late.
  Carrier: the centre of a passband input, real or analytic; 0 for baseband.
  Largest Carrier Offset: None is 0.02 cycles a symbol.
  Phase Loop Gain: None takes the gain that suits the training best; 0 turns the loop off.
  LMS Step: a multiple of the paper's step sizes. None is 0.1, or 1 for the paper's LMS.
  Weights File: from VolterraWeights.save, to start from.
  Frozen: once it has weights, it keeps them. The message port takes true or false.

file_format: 1
