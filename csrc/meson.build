# The C core. It knows nothing of Python, and links only the C library.

# The error-free transformations break if the compiler fuses or reorders arithmetic.
core_args = [
  '-ffp-contract=off',
  '-fno-fast-math',
  '-fno-math-errno',
  '-D_GNU_SOURCE',
  '-Wshadow',
  '-Wvla',
]
# Clang's version of this warning also objects to arithmetic on enumerations.
if cc.get_id() == 'gcc'
  core_args += '-Wconversion'
endif
# A thread may have only 128 KB of stack, as under musl. Sanitizers pad every frame.
frame_limit = get_option('b_sanitize') == 'none' ? ['-Wframe-larger-than=24576'] : []
core_include = include_directories('.')

if host_machine.system() == 'windows'
  platform_sources = ['runtime/platform_windows.c']
  core_dependencies = []
else
  platform_sources = ['runtime/platform_posix.c']
  core_dependencies = [dependency('threads'), cc.find_library('m', required: false)]
endif
if host_machine.system() == 'linux'
  platform_sources += ['runtime/linux_affinity.c', 'runtime/linux_quota.c']
  core_dependencies += dependency('dl')
endif

kernel_sets = {'generic': []}
if get_option('emulate_avx512')
  core_args += '-DGS_EMULATE_AVX512'
  kernel_sets += {'avx512': ['-I' + meson.project_source_root() / 'tests/c/emulated', '-Wno-psabi']}
elif host_machine.cpu_family() == 'x86_64'
  kernel_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512vl', '-mavx512dq', '-mavx512bw', '-mfma'],
  }
elif host_machine.cpu_family() == 'aarch64'
  kernel_sets += {'neon': []}
endif

# GCC would otherwise put off the kernels' additions, and run out of registers meanwhile.
kernel_args = core_args + frame_limit + cc.get_supported_arguments('-fno-tree-ter')

kernel_libraries = []
foreach name, flags : kernel_sets
  kernel_libraries += static_library(
    'kernels_' + name,
    'kernels/kernels.c',
    c_args: kernel_args + flags + ['-DSIMD_HEADER="simd_@0@.h"'.format(name), '-DSET_SYMBOL=gs_' + name],
    include_directories: core_include,
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
endforeach

# The scaling model deals the tasks to imaginary threads, and keeps a clock of its own.
core_link_args = []
if get_option('scaling_model')
  thread_sources = files('../bench/scaling/model.c')
  core_link_args += '-Wl,--wrap=gs_now,--wrap=gs_for'
else
  thread_sources = ['runtime/pool.c', 'runtime/queue.c']
endif

core_static = static_library(
  'core',
  'api/arguments.c',
  'api/goals.c',
  'api/handles.c',
  'api/stages.c',
  'api/status.c',
  'api/whole.c',
  'dense/bundles.c',
  'dense/definite.c',
  'dense/eigen.c',
  'dense/gram_schmidt.c',
  'dense/jacobi.c',
  'dense/lanczos.c',
  'dense/loops.c',
  'dense/matvec.c',
  'dense/norms.c',
  'dense/null_space.c',
  'dense/product.c',
  'dense/reflectors.c',
  'dense/secular.c',
  'dense/small.c',
  'dense/tridiagonal.c',
  'dense/two_sided_jacobi.c',
  'factor/preconditioner.c',
  'factor/product_growth.c',
  'factor/amendment.c',
  'factor/block_qr.c',
  'factor/cholesky.c',
  'factor/deflation.c',
  'factor/hermitian.c',
  'factor/householder.c',
  'factor/inference.c',
  'factor/inner_product.c',
  'factor/iterated.c',
  'factor/leading.c',
  'factor/leading_pass.c',
  'factor/lstsq.c',
  'factor/paper.c',
  'factor/pivoting.c',
  'factor/polish.c',
  'factor/near_dependent.c',
  'factor/qr.c',
  'factor/results.c',
  'factor/root.c',
  'factor/row_growth.c',
  'factor/refinement.c',
  'factor/signs.c',
  'factor/spectrum.c',
  'factor/subspace.c',
  'factor/svd.c',
  'factor/tall_factor.c',
  'factor/tiny.c',
  'krylov/certificate.c',
  'krylov/compressed.c',
  'krylov/in_memory.c',
  'krylov/operator.c',
  'krylov/route.c',
  'krylov/search.c',
  'krylov/standardization.c',
  'krylov/tiles.c',
  'krylov/triplets.c',
  'packing/bytes.c',
  'packing/product.c',
  'packing/summary.c',
  'passes/coherence.c',
  'passes/gram.c',
  'passes/gram_dense.c',
  'passes/gram_layout.c',
  'passes/gram_pack.c',
  'passes/gram_precise.c',
  'passes/gram_sparse.c',
  'passes/gram_sum.c',
  'passes/gram_weights.c',
  'passes/gram_whole.c',
  'passes/gram_window.c',
  'passes/matrix.c',
  'passes/moments.c',
  'passes/multiply.c',
  'passes/multiply_panels.c',
  'passes/multiply_sparse.c',
  'passes/operand.c',
  'passes/ordering.c',
  'passes/panel.c',
  'passes/prefetch.c',
  'passes/prepare.c',
  'passes/product.c',
  'passes/projection.c',
  'passes/sparse.c',
  'passes/sparse_operand.c',
  'passes/summary.c',
  'passes/sweep.c',
  'passes/symmetry.c',
  'passes/thin.c',
  'passes/weightless.c',
  'plan/direct.c',
  'plan/distributed.c',
  'plan/measured.c',
  'plan/memory.c',
  'plan/own_shift.c',
  'plan/plan.c',
  'plan/preconditioned.c',
  'plan/predict.c',
  'plan/steps.c',
  'policy.c',
  'runtime/context.c',
  'runtime/dispatch.c',
  'runtime/memory.c',
  'runtime/status.c',
  'runtime/tasks.c',
  'runtime/threads.c',
  'runtime/worker.c',
  'wide/inference.c',
  'wide/qr.c',
  'wide/shortest.c',
  'wide/svd.c',
  'wide/transpose.c',
  c_args: core_args + frame_limit,
  sources: platform_sources + thread_sources,
  include_directories: core_include,
  dependencies: core_dependencies,
  link_whole: kernel_libraries,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

public_header = files('include/gramsvd.h')

if get_option('core_only')
  # With no Python, nothing needs the core's own functions, so Linux exports only the public ones.
  exports = []
  if host_machine.system() == 'linux'
    exports += '-Wl,--version-script=' + meson.current_source_dir() / 'api/exports.map'
  endif
  c_library = library(
    'gramsvd',
    link_whole: core_static,
    link_args: exports,
    link_depends: 'api/exports.map',
    dependencies: core_dependencies,
    soversion: 1,
    install: true,
  )
  install_headers(public_header)
  import('pkgconfig').generate(
    c_library,
    description: 'The thin SVD, QR and least squares of tall matrices',
  )

  shared_library(
    'eigensolver',
    '../bench/scaling/eigensolver.c',
    c_args: core_args,
    include_directories: core_include,
    link_with: core_static,
    dependencies: core_dependencies,
    build_by_default: false,
  )
endif
