id: mlse_ep_equalizer
label: EP Equalizer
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
- {id: taps, label: Taps, dtype: raw, default: '[1, 0.5]'}
- {id: sps, label: Samples/Symbol, dtype: int, default: '1'}
- {id: memory, label: Memory (symbols), dtype: raw, default: None, hide: part}
- {id: snr_db, label: Es/N0 (dB), dtype: raw, default: None, hide: part}
- {id: max_delay, label: Longest Delay (symbols), dtype: raw, default: None, hide: part}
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

- id: autocorrelation
  label: Autocorrelation
  category: Channel
  dtype: raw
  default: None
  hide: part
- id: noise_autocorrelation
  label: Noise Autocorrelation
  category: Channel
  dtype: raw
  default: None
  hide: part

- {id: priors, label: Priors, category: Symbols, dtype: raw, default: None, hide: part}

- {id: preamble, label: Preamble, category: Framing, dtype: raw, default: None, hide: part}
- {id: postamble, label: Postamble, category: Framing, dtype: raw, default: None, hide: part}
- id: frame_length
  label: Frame Length (symbols)
  category: Framing
  dtype: raw
  default: None
  hide: part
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

inputs:
- {domain: stream, dtype: '${ input_type }'}
- {domain: message, id: taps, optional: true}
- {domain: message, id: autocorrelation, optional: true, hide: '${ autocorrelation is None }'}

outputs:
- {domain: stream, dtype: '${ output.dtype }'}

asserts:
- ${ 1 <= sps <= 256 }

templates:
  imports: from gnuradio import digital, mlse
  make: |-
    mlse.ep_equalizer(
        ${constellation},
        ${taps if str(autocorrelation) == 'None' else None},
        input_type='${input_type}',
        sps=${sps},
        memory=${memory},
        snr_db=${snr_db},
        max_delay=${max_delay},
        output='${output}',
        llr_format='${'exact' if llr_format == 'custom' else llr_format}',
        llr_scale=${llr_scale if llr_format == 'custom' else None},
        llr_limit=${llr_limit if llr_format == 'custom' else None},
        labels=${labels},
        autocorrelation=${autocorrelation},
        noise_autocorrelation=${noise_autocorrelation},
        priors=${priors},
        preamble=${preamble},
        postamble=${postamble},
        frame_length=${frame_length},
        burst_tag=${burst_tag},
        length_tag=${length_tag},
        gap_tags=${gap_tags},
    )
  callbacks:
  - ${ f'set_taps({taps})' if str(autocorrelation) == 'None' else f'set_autocorrelation({autocorrelation})' }
  - set_snr_db(${snr_db})

documentation: |-
  Expectation propagation on a known channel with many echoes, spread over up to 512 symbols, as in a room or the sea. Its time hardly grows with the channel. On a low-pass channel, such as a cable, the M-Algorithm Equalizer makes far fewer errors.

  Input Type: of the stream input.
  Constellation: a constellation object, or a list of points at any scale.
  Taps: the pulse response at the input's rate, earliest first. Output k is the symbol whose pulse starts at sample k*sps.
  Samples/Symbol: a whole number up to 256.
  Memory (symbols): symbols of interference to model, at most 512. None takes the channel's own, and less shortens the channel with a filter.
  Es/N0 (dB): at the channel's output. None estimates it.
  Longest Delay (symbols): the most symbols that a decision may wait. None allows 7168.
  Output: a byte for each decided point, the point itself, the unsliced estimate, or a float for each bit, most significant first.
  Soft Bits: ln P(1)/P(0). "For gr-fec" scales by 0.25 and clips at 2.6, as its decoders need. A turbo loop needs "True LLRs". "Custom" takes an LLR Scale and an LLR Limit.
  Labels: a value for each point, used in place of its index. With None, soft bits follow a constellation object's symbol map.

  Autocorrelation: for input from a matched filter, its response from lag 0 on. Taps is then not used.
  Noise Autocorrelation: for coloured noise, from lag 0 on.

  Priors: the probability of each point.

  Preamble: known points at the start of each frame.
  Postamble: known points at its end.
  Frame Length (symbols): symbols in a frame, both ends included. None: the stream, or each burst, is one frame.
  Burst Tag: ends the stream so far and starts another from silence.
  Length Tag: the same, with the burst's samples as its value, so that a burst need not wait for the next.
  Gap Tags: the keys of tags that mean lost samples or a retune.

  Packets are written as soon as they end, by packet_len, frame_start and frame_end tags. A "lock" tag marks each change of lock.

  New taps may come on the taps port or in a "taps" tag, as from the Adaptive Front End. A "prior_llrs" tag gives priors for the bits from there on, and soft bits are then extrinsic.

file_format: 1
