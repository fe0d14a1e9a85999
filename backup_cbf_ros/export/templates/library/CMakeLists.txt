# Written by backup_cbf_ros. Another project can take it in with add_subdirectory.
cmake_minimum_required(VERSION 3.13)
project({{ name }}{{ "_controller" if ros2_control else "" }} C)

# Without optimisation a step takes several times as long.
if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library({{ name }} STATIC
{% for source in sources %}
  {{ source }}
{% endfor %}
)
target_include_directories({{ name }} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
set_target_properties({{ name }} PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
if(UNIX)
  set_target_properties({{ name }} PROPERTIES POSITION_INDEPENDENT_CODE ON)
endif()
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  # With no fused multiply-add, the kernels give the numbers that they give in Python.
  target_compile_options({{ name }} PRIVATE -ffp-contract=off -fno-math-errno)
  target_link_libraries({{ name }} PUBLIC m)
endif()

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  add_executable(safety_self_test test/self_test.c)
  set_target_properties(safety_self_test PROPERTIES C_STANDARD 99)
  target_link_libraries(safety_self_test PRIVATE {{ name }})
  enable_testing()
  add_test(NAME safety_self_test COMMAND safety_self_test)
endif()
{% if ros2_control %}

include(controller/controller.cmake)
{% endif %}
