id: mlse_telephone_channel
label: Telephone Channel
flags: [python]

parameters:
- id: channel
  label: Channel
  dtype: enum
  default: '14'
  options: ['5', '6', '7', '8', '9', '10', '11', '12', '13', '14']
  option_labels: ['5: the shared line alone', '6: noise', '7: third harmonic and slope', '8: some noise and slope',
    '9: jitter and second harmonic', '10: slow jitter', '11: slope and noise', '12: slope', '13: mild', '14: second harmonic']
- {id: sample_rate, label: Sample Rate (Hz), dtype: real, default: samp_rate}
- {id: input_power, label: Input Power (mean square), dtype: real, default: '1.0'}
- id: output_type
  label: Output Type
  dtype: enum
  default: float
  options: [float, complex]
  option_labels: [Float, Complex (analytic)]
  hide: part
- {id: slope_db, label: Slope (dB), dtype: raw, default: None, hide: part}
- {id: snr_db, label: SNR (dB), dtype: raw, default: None, hide: part}
- {id: second_harmonic_db, label: Second Harmonic (dB), dtype: raw, default: None, hide: part}
- {id: third_harmonic_db, label: Third Harmonic (dB), dtype: raw, default: None, hide: part}
- {id: delay_ms, label: Delay Distortion (ms), dtype: real, default: '0.5', hide: part}
- {id: jitter_deg, label: Phase Jitter (degrees), dtype: raw, default: None, hide: part}
- {id: jitter_hz, label: Jitter Frequency (Hz), dtype: raw, default: None, hide: part}
- {id: offset_hz, label: Frequency Offset (Hz), dtype: real, default: '0.0', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}

inputs:
- {domain: stream, dtype: float}

outputs:
- {domain: stream, dtype: '${ output_type }'}

asserts:
- ${ sample_rate >= 6600 }
- ${ input_power > 0 }

templates:
  imports: from gnuradio import mlse
  make: |-
    mlse.telephone_channel(
        ${channel},
        sample_rate=${sample_rate},
        slope_db=${slope_db},
        snr_db=${snr_db},
        second_harmonic_db=${second_harmonic_db},
        third_harmonic_db=${third_harmonic_db},
        delay_ms=${delay_ms},
        jitter_deg=${jitter_deg},
        jitter_hz=${jitter_hz},
        offset_hz=${offset_hz},
        input_power=${input_power},
        output_type='${output_type}',
        seed=${seed})

documentation: |-
  A model of a voiceband telephone line after Falconer (1978): a filter, a quadratic and cubic nonlinearity and a second filter, then noise, phase jitter and a frequency offset. It passes 300 to 3000 Hz, with no delay and unit gain.

  Channel: the paper's measurements of that channel fill in those of slope, SNR, the two harmonics and jitter that are None.
  Sample Rate (Hz): at least 6600.
  Input Power (mean square): the distortion and the noise are scaled to it, so a stronger input distorts more.
  Output Type: real samples, or the analytic signal whose real part they are.
  Slope (dB): the loss at 2800 Hz beside that at 1000 Hz.
  SNR (dB): signal over noise, both within the band.
  Second Harmonic (dB), Third Harmonic (dB): how far a test tone's harmonics lie below it. float('inf') turns one off.
  Delay Distortion (ms): the extra group delay 1200 Hz from the centre, 1650 Hz.
  Phase Jitter (degrees), Jitter Frequency (Hz): sinusoidal, peak to peak.
  Frequency Offset (Hz): a shift of every frequency.
  Seed: of the noise.

file_format: 1
