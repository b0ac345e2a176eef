cmake_minimum_required(VERSION 3.21)
project(dyncov_ros)

option(INTERFACES_ONLY "Build just the messages, for a copy that pip installed" OFF)
option(UNITY_INTERFACES "Compile the messages in a third of the time" ${INTERFACES_ONLY})
option(PRECOMPILE "Compile the planner now, and not in the first mission" ON)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
  action/*.action msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES geometry_msgs std_msgs)
include(resource/drop_missing_includes.cmake)

if(UNITY_INTERFACES)
  # These targets can be compiled as one file each. The others do not allow it.
  foreach(part generator_py typesupport_c typesupport_cpp typesupport_fastrtps_c
      typesupport_fastrtps_cpp typesupport_introspection_c)
    set(target ${PROJECT_NAME}__rosidl_${part})
    if(TARGET ${target})
      set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    endif()
  endforeach()
endif()

if(NOT INTERFACES_ONLY)
  install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME})

  # Each script names the Python of this build, which may be that of a virtual environment.
  set(module nodes.main)
  foreach(program
      channel_mapper executor iw_radio planner recorder robot_hop simulator station station_hop
      surveyor web)
    set(argument "\"${program}\"")
    configure_file(resource/script.py.in scripts/${program} @ONLY FILE_PERMISSIONS
      OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
    install(PROGRAMS ${PROJECT_BINARY_DIR}/scripts/${program} DESTINATION lib/${PROJECT_NAME})
  endforeach()
  set(module cli.main)
  set(argument "")
  configure_file(resource/script.py.in scripts/dyncov @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/scripts/dyncov DESTINATION bin)

  if(BUILD_TESTING)
    find_package(ament_cmake_pytest REQUIRED)
    # Humble's pytest does not know the setting pythonpath.
    ament_add_pytest_test(pytest test TIMEOUT 3600 WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
      ENV "PYTEST_ADDOPTS=--ignore=test/field"
      APPEND_ENV PYTHONPATH=${PROJECT_SOURCE_DIR}/test)
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# rosidl makes a module of the same name, so ament_python_install_package would clash with it.
# Ours must come last, or rosidl's empty __init__.py replaces it: since Lyrical, that one is
# installed by ament_package().
if(NOT INTERFACES_ONLY)
  ament_get_python_install_dir(python_folder)
  install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_folder} PATTERN __pycache__ EXCLUDE)
  if(PRECOMPILE)
    # Or a station's first mission would compile the planner while its robots wait.
    install(CODE "
      set(site \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_folder}\")
      set(ENV{PYTHONPATH} \"\${site}:\$ENV{PYTHONPATH}\")
      execute_process(COMMAND \"${Python3_EXECUTABLE}\" -m dyncov_ros.planning.precompile --install
        WORKING_DIRECTORY \"\${site}\" RESULT_VARIABLE failed)
      if(failed)
        message(WARNING \"The planner was not compiled, and will be at its first use\")
      endif()")
  endif()
endif()
