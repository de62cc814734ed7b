id: mlse_monitor
label: MLSE Monitor
flags: [python, need_qt_gui]

parameters:
- {id: title, label: Title, dtype: string, default: '', hide: "${ 'none' if title else 'part' }"}
- id: symbol_rate
  label: Symbol Rate (Hz)
  dtype: raw
  default: None
  hide: ${ 'none' if symbol_rate else 'part' }
- {id: show_constellation, label: Show Constellation, dtype: bool, default: 'True', hide: part}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {domain: message, id: status}

asserts:
- ${ symbol_rate is None or symbol_rate > 0 }

templates:
  imports: from gnuradio import mlse
  make: |-
    mlse.monitor(${title}, symbol_rate=${symbol_rate}, show_constellation=${show_constellation})
    ${gui_hint() % f'self.{id}.qwidget()'}
  callbacks:
  - set_title(${title})
  - set_symbol_rate(${symbol_rate})

documentation: |-
  Shows what a block reports: its lock, the SNR, the carrier and clock offsets, the channel and the constellation. A plot appears once it has something to show, and turns grey while there is no lock.

  Title: shown ahead of the readings.
  Symbol Rate: shows frequencies in hertz. None shows them in cycles per symbol.
  Show Constellation: whether to plot the symbols.
  GUI Hint: its place in the window, as for the QT GUI blocks.

  status: from the status port of one MLSE block.

file_format: 1
