# A conda environment in which gr-mlse builds and runs: see docs/installing.md.
name: mlse
channels:
  - conda-forge
dependencies:
  - cmake
  - cxx-compiler
  - eigen
  - nlohmann_json
  - fftw
  - gmp
  - gnuradio-core
  - gnuradio-grc
  - gnuradio-qtgui
  - gnuradio-soapy
  - gnuradio-uhd
  - libboost-devel
  - libhwy
  - matplotlib-base
  - ninja
  - numpy>=2
  - pkg-config
  - pybind11
  - pyqtgraph
  - pysoundfile
  - scipy
  - tqdm
