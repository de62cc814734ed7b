id: mlse_watterson_channel
label: Watterson Channel
flags: [python]

parameters:
- id: profile
  label: Profile
  dtype: enum
  default: poor
  options: [good, moderate, poor, low-quiet, low-moderate, low-disturbed, mid-quiet, mid-moderate,
    mid-disturbed, mid-nvis, high-quiet, high-moderate, high-disturbed]
  option_labels: ['CCIR good: 0.5 ms, 0.1 Hz', 'CCIR moderate: 1 ms, 0.5 Hz', 'CCIR poor: 2 ms, 1 Hz',
    'Low, quiet: 0.5 ms, 0.5 Hz', 'Low, moderate: 2 ms, 1.5 Hz', 'Low, disturbed: 6 ms, 10 Hz',
    'Mid, quiet: 0.5 ms, 0.1 Hz', 'Mid, moderate: 1 ms, 0.5 Hz', 'Mid, disturbed: 2 ms, 1 Hz',
    'Mid, NVIS: 7 ms, 1 Hz', 'High, quiet: 1 ms, 0.5 Hz', 'High, moderate: 3 ms, 10 Hz',
    'High, disturbed: 7 ms, 30 Hz']
- {id: sample_rate, label: Sample Rate (Hz), dtype: real, default: samp_rate}
- id: sample_type
  label: Sample Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex (baseband), Float (audio)]
  hide: part
- {id: snr_db, label: SNR in 3 kHz (dB), dtype: raw, default: None}
- {id: input_power, label: Input Power, dtype: raw, default: None, hide: part}
- {id: delay_ms, label: Path Delay (ms), dtype: raw, default: None, hide: part}
- {id: spread_hz, label: Spread (Hz), dtype: raw, default: None, hide: part}
- {id: offset_hz, label: Frequency Offset (Hz), dtype: real, default: '0.0', hide: part}
- {id: sweep_hz_per_s, label: Sweep (Hz/s), dtype: real, default: '0.0', hide: part}
- {id: sweep_limit_hz, label: Sweep Limit (Hz), dtype: real, default: '75.0', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}

inputs:
- {domain: stream, dtype: '${ sample_type }'}

outputs:
- {domain: stream, dtype: '${ sample_type }'}

asserts:
- ${ sample_rate >= (6000 if sample_type == 'float' else 100) }
- ${ snr_db is None or input_power is not None }

templates:
  imports: from gnuradio import mlse
  make: |-
    mlse.watterson_channel(
        '${profile}',
        sample_rate=${sample_rate},
        delay_ms=${delay_ms},
        spread_hz=${spread_hz},
        snr_db=${snr_db},
        input_power=${input_power},
        offset_hz=${offset_hz},
        sweep_hz_per_s=${sweep_hz_per_s},
        sweep_limit_hz=${sweep_limit_hz},
        sample_type='${sample_type}',
        seed=${seed})
  callbacks:
  - set_snr_db(${snr_db})

documentation: |-
  Watterson's model of a shortwave channel: two Rayleigh paths of equal mean power, then a carrier offset and noise. Its mean gain is 1. Audio comes out 12 ms late, and baseband at most 24 samples late; tags move with it.

  Profile: a latitude and a condition of ITU-R F.1487, or one of CCIR's older names.
  Sample Rate (Hz): from 100 to 10 million for baseband, and from 6000 to 192,000 for audio.
  Sample Type: of both the input and the output.
  SNR in 3 kHz (dB): the mean signal power over the noise in 3 kHz. None adds no noise. It can change while running.
  Input Power: the input's mean square while it is sent. An SNR needs it.
  Path Delay (ms): of the second path. 0 leaves one path, and None takes the profile's.
  Spread (Hz): twice the standard deviation of each path's Gaussian spectrum. 0 turns fading off, and None takes the profile's.
  Frequency Offset (Hz): a shift of every frequency.
  Sweep (Hz/s), Sweep Limit (Hz): the shift moves at this rate, and turns back this far from the offset.
  Seed: of the fading and the noise.

file_format: 1
