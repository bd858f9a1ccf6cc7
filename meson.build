project(
  'gramsvd',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

cc = meson.get_compiler('c')
subdir('csrc')

if get_option('core_only')
  subdir('tests/c')
else
  add_languages('cython', native: false)
  subdir('gramsvd')
endif
