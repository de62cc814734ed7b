if(SKBUILD)
  set(MLSE_PYTHON_DIR .)
  set(data_dir ${SKBUILD_DATA_DIR}/share)
else()
  set(data_dir ${CMAKE_INSTALL_DATADIR})
  if(NOT MLSE_PYTHON_DIR)
    execute_process(
      COMMAND ${Python_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/site_dir.py ${CMAKE_INSTALL_PREFIX}
      OUTPUT_VARIABLE MLSE_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  endif()
  configure_file(gr-mlse.in gr-mlse @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/gr-mlse TYPE BIN)
endif()
set(package_dir ${MLSE_PYTHON_DIR}/gnuradio/mlse)
set(stage_dir ${PROJECT_BINARY_DIR}/stage/gnuradio/mlse)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_mlse NO_EXTRAS ${binding_sources})
# What the library does not export, the linker takes from the archive of kernels.
target_link_libraries(_mlse PRIVATE gnuradio-mlse mlse-kernels)
target_include_directories(_mlse PRIVATE ${PROJECT_SOURCE_DIR}/lib)
target_compile_options(_mlse PRIVATE $<$<CONFIG:Release>:-O1>) # Nothing here touches samples.
target_compile_definitions(_mlse PRIVATE MLSE_VERSION="${PROJECT_VERSION}")
set_target_properties(_mlse PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${stage_dir})
if(NOT SKBUILD)
  file(RELATIVE_PATH to_libdir /${package_dir} /${CMAKE_INSTALL_LIBDIR})
  set_target_properties(_mlse PROPERTIES INSTALL_RPATH $ORIGIN/${to_libdir})
endif()

# Read GNU Radio's pybind11 ABI tag, so that a mismatch fails here and not at import.
# conda-forge builds GNU Radio with the compiler's part of that tag empty.
file(GLOB gr_python ${gr_prefix}/lib*/python3*/*-packages/gnuradio/gr/gr_python*.so)
if(gr_python)
  list(GET gr_python 0 gr_python)
  file(STRINGS ${gr_python} gr_abi REGEX "^__pybind11_internals_v" LIMIT_COUNT 1)
  target_compile_definitions(_mlse PRIVATE GR_PYBIND11_ABI="${gr_abi}")
  if(NOT gr_abi MATCHES "abi")
    target_compile_definitions(_mlse PRIVATE PYBIND11_COMPILER_TYPE="" PYBIND11_BUILD_ABI="")
  endif()
endif()

# The stage links the sources beside the extension: an importable package with no install.
file(MAKE_DIRECTORY ${stage_dir})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/mlse mlse/*)
list(REMOVE_ITEM entries __pycache__)
foreach(entry IN LISTS entries)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/mlse/${entry} ${stage_dir}/${entry} SYMBOLIC)
endforeach()

install(TARGETS _mlse DESTINATION ${package_dir})
install(DIRECTORY mlse/ DESTINATION ${package_dir} PATTERN __pycache__ EXCLUDE)
if(NOT SKBUILD) # pip compiles by itself. A user who cannot write here would do so at every start.
  cmake_path(ABSOLUTE_PATH package_dir BASE_DIRECTORY "/\${CMAKE_INSTALL_PREFIX}" OUTPUT_VARIABLE placed)
  install(CODE "execute_process(COMMAND \"${Python_EXECUTABLE}\" -m compileall -q
    -d \"${placed}\" \"\$ENV{DESTDIR}${placed}\" COMMAND_ERROR_IS_FATAL ANY)")
endif()
install(DIRECTORY ${PROJECT_SOURCE_DIR}/grc/ DESTINATION ${data_dir}/gnuradio/grc/blocks)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples/ DESTINATION ${data_dir}/gnuradio/examples/mlse
  USE_SOURCE_PERMISSIONS PATTERN __pycache__ EXCLUDE)
