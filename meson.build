project(
  'gramsvd',
  'c',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

cc = meson.get_compiler('c')
if cc.get_argument_syntax() == 'msvc' or (host_machine.system() == 'windows' and cc.get_id() == 'gcc')
  # GCC's code would crash: on Windows it spills AVX registers to a stack that it has not aligned.
  error('On Windows, build with Clang for MinGW (MSYS2 has it as mingw-w64-clang-x86_64-clang): put it on PATH and set CC=clang')
endif
subdir('csrc')

if get_option('core_only')
  subdir('tests/c')
else
  add_languages('cython', native: false)
  subdir('gramsvd')
endif
