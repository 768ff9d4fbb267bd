cmake_minimum_required(VERSION 3.16)
project(gr-otfs LANGUAGES NONE)

# GNU Radio's Python is the one that its own programs start, whatever is first on the PATH.
if(NOT PYTHON_EXECUTABLE)
    find_program(GRCC grcc)
    if(NOT GRCC)
        message(FATAL_ERROR "GNU Radio is not installed: sudo apt install gnuradio, or use ./run install")
    endif()
    file(STRINGS "${GRCC}" first_line LIMIT_COUNT 1)
    string(REGEX REPLACE "^#! *(/usr/bin/env +)?([^ ]+).*" "\\2" name "${first_line}")
    find_program(PYTHON_EXECUTABLE "${name}" DOC "The Python that has GNU Radio")
endif()

# Importing the package adds the libraries that ./run has fetched with pip.
execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" -Bc "import otfs, gnuradio.gr, matplotlib, numba, scipy, tqdm"
    WORKING_DIRECTORY "${CMAKE_SOURCE_DIR}/python"
    RESULT_VARIABLE failed ERROR_VARIABLE why)
if(failed)
    message(FATAL_ERROR "${PYTHON_EXECUTABLE} lacks a library. Use ./run install, or sudo apt install "
        "gnuradio python3-matplotlib python3-numba python3-scipy python3-tqdm\n${why}")
endif()

# The folder under the prefix that this Python searches, if there is one.
execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" -c
        "import site, sys; print(next((p for p in site.getsitepackages() if p.startswith(sys.argv[1] + '/lib')), ''))"
        "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE python_dir OUTPUT_STRIP_TRAILING_WHITESPACE)
if(GR_PYTHON_DIR)
    get_filename_component(python_dir "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
elseif(NOT python_dir)
    set(python_dir "${CMAKE_INSTALL_PREFIX}/lib/gr-otfs")
    message(STATUS "GNU Radio does not search ${CMAKE_INSTALL_PREFIX}. After installing, run: "
        "${CMAKE_INSTALL_PREFIX}/bin/gr_otfs doctor --register")
endif()
set(package_dir "${python_dir}/gnuradio/otfs")

configure_file(cmake/gr_otfs.in gr_otfs @ONLY)
install(PROGRAMS "${CMAKE_BINARY_DIR}/gr_otfs" DESTINATION bin)
set(sources_only FILES_MATCHING PATTERN "*.py" PATTERN "*.yml" PATTERN __pycache__ EXCLUDE)
# Files of an earlier version would be imported in place of this one's.
install(CODE "file(REMOVE_RECURSE \"\$ENV{DESTDIR}${package_dir}\" \"\$ENV{DESTDIR}${package_dir}.libs\")")
install(DIRECTORY python/otfs.libs DESTINATION "${python_dir}/gnuradio" OPTIONAL)
install(DIRECTORY python/otfs/ grc DESTINATION "${package_dir}" ${sources_only})
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks ${sources_only})
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/otfs PATTERN __pycache__ EXCLUDE)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_BINARY_DIR}/uninstall.cmake")

enable_testing()
add_test(NAME demo COMMAND "${CMAKE_SOURCE_DIR}/run" demo)
add_test(NAME suite COMMAND "${CMAKE_SOURCE_DIR}/run" test)
