id: mlse_transmitter
label: MLSE Transmitter
flags: [python]

parameters:
- id: output_type
  label: Output Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: part
- {id: layout, label: Layout, dtype: raw, default: mlse.layout.packet()}
- id: sps
  label: Samples/Symbol
  dtype: real
  default: '2'
  hide: ${ 'all' if units == 'hertz' and sample_rate else 'none' }
- id: choices
  label: Choices
  dtype: raw
  default: None
  hide: ${ 'none' if choices else 'part' }
- id: gap
  label: Gap (symbols)
  dtype: int
  default: '0'
  hide: ${ 'none' if gap else 'part' }
- {id: length_tag, label: Length Tag, dtype: string, default: packet_len, hide: part}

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
- {id: rolloff, label: Roll-off, category: Signal, dtype: raw, default: None, hide: part}

inputs:
- {domain: message, id: pdus}

outputs:
- {domain: stream, dtype: '${ output_type }'}

asserts:
- ${ layout is not None }
- ${ 1 <= sps <= 4096 }
- ${ gap >= 0 }
- ${ units == 'cycles' or symbol_rate > 0 }

templates:
  imports: from gnuradio import mlse
  make: |-
    mlse.transmitter(
        ${layout},
        output_type='${output_type}',
        sps=${None if units == 'hertz' and str(sample_rate) != 'None' else sps},
        choices=${choices},
        gap=${gap},
        length_tag=${length_tag},
        symbol_rate=${f"getattr({layout}, 'symbol_rate', None) or {symbol_rate}" if units == 'hertz' else None},
        sample_rate=${sample_rate if units == 'hertz' else None},
        carrier=${carrier if units == 'cycles' else 0},
        carrier_hz=${carrier_hz if units == 'hertz' else None},
        rolloff=${rolloff},
    )

documentation: |-
  From messages to a radio's samples. Each PDU becomes one burst, whose magnitude stays under 1. Between bursts it writes nothing. Its fields are read once, at the start.

  Output Type: of the stream. Float needs a Carrier, unless the Layout has an audio carrier.
  Layout: the id of a Frame Layout block, or a call such as mlse.layout.packet(). Give the MLSE Receiver the same.
  Samples/Symbol: 1, or any number from 1 + Roll-off.
  Choices: a branch or a header field's value by its name, such as {'modulation': '16qam'}.
  Gap: symbols of silence at the end of each burst.
  Length Tag: the key of the tag that holds a burst's length. Give a USRP Sink's "TSB tag name" or a Soapy Sink's "Length tag name" the same. Empty: none.

  Frequencies In: cycles per symbol, or hertz at the given Symbol Rate. A Layout that has a symbol rate gives its own.
  Sample Rate: if given, it takes the place of Samples/Symbol.
  Carrier: where to put the signal. With 0, Float output is at a shortwave Layout's audio carrier.
  Roll-off: of the root-raised-cosine pulse. None is the Layout's, or else 0.35.

  pdus: PDUs of bytes. In the metadata, tx_choices gives Choices for that burst alone, and tx_time becomes its tag.
  out: the bursts, with tx_sob and the Length Tag on the first sample and tx_eob on the last.

file_format: 1
