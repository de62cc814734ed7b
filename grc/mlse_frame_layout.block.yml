id: mlse_frame_layout
label: Frame Layout
flags: [show_id, python]

parameters:
- id: preset
  label: Preset
  dtype: enum
  default: packet
  options: [packet, gnuradio_packet, gsm_normal_burst, stanag_4285, mil_std_188_110a, stanag_4539, hfdl, load]
  option_labels: [Packet, GNU Radio packet_tx, GSM normal burst, STANAG 4285, MIL-STD-188-110A, STANAG 4539, HFDL, JSON file]

- id: modulation
  label: Modulation
  dtype: raw
  default: "'qpsk'"
  options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'"]
  option_labels: [BPSK, QPSK, 8PSK, 16QAM, 64QAM]
  hide: ${ 'none' if preset == 'packet' else 'all' }
- id: code
  label: Code Rate
  dtype: raw
  default: "'1/2'"
  options: ["'1/2'", "'3/4'", None]
  option_labels: [1/2, 3/4, No code]
  hide: ${ 'none' if preset == 'packet' else 'all' }

- id: header_constellation
  label: Header Constellation
  dtype: raw
  default: (-1, 1)
  hide: ${ 'part' if preset == 'gnuradio_packet' else 'all' }
- id: payload_constellation
  label: Payload Constellation
  dtype: raw
  default: None
  hide: ${ 'none' if preset == 'gnuradio_packet' else 'all' }
- id: access_code
  label: Access Code
  dtype: raw
  default: "'1010110011011101101001001110001011110010100011000010000011111100'"
  hide: ${ 'part' if preset == 'gnuradio_packet' else 'all' }
- id: header_repeats
  label: Header Repeats
  dtype: int
  default: '3'
  hide: ${ 'part' if preset == 'gnuradio_packet' else 'all' }
- id: counter
  label: Counter
  dtype: bool
  default: 'True'
  hide: ${ 'part' if preset == 'gnuradio_packet' else 'all' }
- id: polys
  label: Polynomials
  dtype: raw
  default: (109, 79)
  hide: ${ 'none' if preset == 'gnuradio_packet' else 'all' }
- id: k
  label: Constraint Length
  dtype: int
  default: '7'
  hide: ${ 'part' if preset == 'gnuradio_packet' else 'all' }
- id: padding
  label: Byte Padding
  dtype: bool
  default: 'False'
  hide: ${ 'part' if preset == 'gnuradio_packet' else 'all' }

- id: training
  label: Training Code
  dtype: raw
  default: None
  options: [None, '0', '1', '2', '3', '4', '5', '6', '7']
  option_labels: [Find it, '0', '1', '2', '3', '4', '5', '6', '7']
  hide: ${ 'none' if preset == 'gsm_normal_burst' else 'all' }

- id: rate_4285
  label: Rate (bit/s)
  dtype: raw
  default: None
  options: [None, '75', '150', '300', '600', '1200', '2400', '3600']
  option_labels: [Find it, '75', '150', '300', '600', '1200', '2400', '3600']
  hide: ${ 'none' if preset == 'stanag_4285' else 'all' }
- id: interleaver_4285
  label: Interleaver
  dtype: raw
  default: None
  options: [None, "'short'", "'long'", "'none'"]
  option_labels: [Find it, Short, Long, No code]
  hide: ${ 'none' if preset == 'stanag_4285' else 'all' }

- id: rate_110a
  label: Rate (bit/s)
  dtype: raw
  default: None
  options: [None, '75', '150', '300', '600', '1200', '2400', '4800']
  option_labels: [Find it, '75', '150', '300', '600', '1200', '2400', '4800']
  hide: ${ 'none' if preset == 'mil_std_188_110a' else 'all' }
- id: interleaver_110a
  label: Interleaver
  dtype: raw
  default: None
  options: [None, "'short'", "'long'"]
  option_labels: [Find it, Short, Long]
  hide: ${ 'none' if preset == 'mil_std_188_110a' else 'all' }

- id: rate_4539
  label: Rate (bit/s)
  dtype: raw
  default: None
  options: [None, '3200', '4800', '6400', '8000', '9600']
  option_labels: [Find it, '3200', '4800', '6400', '8000', '9600']
  hide: ${ 'none' if preset == 'stanag_4539' else 'all' }
- id: interleaver_4539
  label: Interleaver (frames)
  dtype: raw
  default: None
  options: [None, '1', '3', '9', '18', '36', '72']
  option_labels: [Find it, '1', '3', '9', '18', '36', '72']
  hide: ${ 'none' if preset == 'stanag_4539' else 'all' }

- id: rate_hfdl
  label: Rate (bit/s)
  dtype: raw
  default: None
  options: [None, '300', '600', '1200', '1800']
  option_labels: [Find it, '300', '600', '1200', '1800']
  hide: ${ 'none' if preset == 'hfdl' else 'all' }
- id: slots
  label: Slots
  dtype: raw
  default: None
  options: [None, '1', '2']
  option_labels: [Find it, '1', '2']
  hide: ${ 'none' if preset == 'hfdl' else 'all' }

- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if preset == 'load' else 'all' }

value: >-
  ${ mlse.layout.packet(modulation, code) if preset == 'packet'
  else mlse.layout.gsm_normal_burst(training) if preset == 'gsm_normal_burst'
  else mlse.layout.stanag_4285(rate_4285, interleaver_4285) if preset == 'stanag_4285'
  else mlse.layout.mil_std_188_110a(rate_110a, interleaver_110a) if preset == 'mil_std_188_110a'
  else mlse.layout.stanag_4539(rate_4539, interleaver_4539) if preset == 'stanag_4539'
  else mlse.layout.hfdl(rate_hfdl, slots) if preset == 'hfdl'
  else mlse.layout.load(path) if preset == 'load'
  else mlse.layout.gnuradio_packet(header_constellation=header_constellation,
  payload_constellation=payload_constellation, access_code=access_code,
  header_repeats=header_repeats, counter=counter, polys=polys, k=k, padding=padding) }

templates:
  imports: from gnuradio import digital, mlse
  var_make: |-
    self.${id} = ${id} = mlse.layout.${preset}(
    % if preset == 'packet':
        ${modulation}, ${code}
    % elif preset == 'gnuradio_packet':
        header_constellation=${header_constellation},
        payload_constellation=${payload_constellation},
        access_code=${access_code},
        header_repeats=${header_repeats},
        counter=${counter},
        polys=${polys},
        k=${k},
        padding=${padding},
    % elif preset == 'gsm_normal_burst':
        ${training}
    % elif preset == 'stanag_4285':
        ${rate_4285}, ${interleaver_4285}
    % elif preset == 'mil_std_188_110a':
        ${rate_110a}, ${interleaver_110a}
    % elif preset == 'stanag_4539':
        ${rate_4539}, ${interleaver_4539}
    % elif preset == 'hfdl':
        ${rate_hfdl}, ${slots}
    % else:
        ${path}
    % endif
    )

documentation: |-
  Describes a waveform's frames. Put this block's id in the Layout field of an MLSE Transmitter and an MLSE Receiver.

  Preset: the waveform. "Find it" leaves a mode to the receiver; for a transmitter, choose the mode.

  Packet: 1 to 65,535 bytes with a CRC-32.
  Modulation, Code Rate: what the transmitter sends. The header names both, so any Packet layout receives all packets.

  GNU Radio packet_tx: the defaults are those of the example packet_loopback_hier.
  Header Constellation, Payload Constellation: objects, or the point of each value. None is digital.psk_4().
  Access Code: the header format's, as a string of 0 and 1.
  Header Repeats: of the header's repetition code; 1 for the dummy code.
  Counter: True for header_format_counter, False for header_format_default.
  Polynomials, Constraint Length, Byte Padding: of the payload's terminated convolutional code. Polynomials of None are the dummy code.

  Training Code: of GSM's normal burst.
  Rate (bit/s), Interleaver, Interleaver (frames), Slots: a shortwave waveform's mode. STANAG 4285 with no code has 1200, 2400 and 3600 bit/s.
  File: a layout that mlse.layout.save wrote.

file_format: 1
