# The linker sends the core's allocations and thread starts through faults.c.
program = executable(
  'test_core',
  'accuracy.c',
  'faults.c',
  'main.c',
  'support.c',
  'threads.c',
  c_args: core_args,
  include_directories: core_include,
  link_with: core_static,
  link_args: ['-Wl,--wrap=malloc', '-Wl,--wrap=pthread_create'],
  dependencies: core_dependencies,
)
