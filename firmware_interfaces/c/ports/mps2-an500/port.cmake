set(ADCS_PORT_SOURCES ${CMAKE_CURRENT_LIST_DIR}/port.c ${CMAKE_CURRENT_LIST_DIR}/startup.c)
set(ADCS_PORT_LINK_OPTIONS -nostartfiles --specs=nano.specs -Wl,--gc-sections -T ${CMAKE_CURRENT_LIST_DIR}/memory.ld)
set(CMAKE_EXECUTABLE_SUFFIX .elf)
