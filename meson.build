project(
  'glmcore',
  'c',
  'cython',
  # Where there is no program of this name, as on Windows, `find_program` gives Meson's own interpreter.
  version: run_command(
    find_program('python3', native: true),
    '-c', 'import runpy, sys; print(runpy.run_path(sys.argv[1])["__version__"])',
    files('src/glmcore/_version.py'),
    check: true,
  ).stdout().strip(),
  license: 'BSD-3-Clause',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
core = meson.project_source_root() / 'src' / '_core'

# clang-cl has the extensions, but ignores the options that keep the sums in twice the precision exact.
if cc.get_argument_syntax() != 'gcc'
  error(
    'glmcore needs the vector extensions and the options of GCC or Clang, and cannot be built with',
    cc.get_id() + '. On Windows, use MinGW-w64 (CC=gcc): see docs/platforms.md.',
  )
endif

blas_check = run_command(py, '-P', files('src/glmcore/_core/__init__.py'), check: false)
if blas_check.returncode() != 0
  error(blas_check.stderr().strip().split('\n')[-1])
endif

subdir('src/glmcore')
