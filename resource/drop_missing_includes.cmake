# The ROS wheels on PyPI export the Python and NumPy include folders of the machine that built
# them, and CMake refuses a folder that does not exist. On a ROS installation this does nothing.
get_directory_property(imported IMPORTED_TARGETS)
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders MATCHES "/cp3[0-9]+-cp3[0-9]+/")
    list(FILTER folders EXCLUDE REGEX "/cp3[0-9]+-cp3[0-9]+/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endforeach()
