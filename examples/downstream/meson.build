project('lowrank', 'c', 'cython')

py = import('python').find_installation(pure: false)
gramsvd_include = run_command(
  py,
  ['-c', 'import gramsvd; print(gramsvd.get_include())'],
  check: true,
).stdout().strip()

py.extension_module('lowrank', 'lowrank.pyx', cython_args: ['-I', gramsvd_include], install: true)
