project(
  'glmcore',
  'c',
  'cython',
  version: run_command(
    'python3', '-c', 'import runpy, sys; print(runpy.run_path(sys.argv[1])["__version__"])',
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

if cc.get_argument_syntax() == 'msvc' and cc.get_id() != 'clang-cl'
  error('glmcore needs the vector extensions of GCC or Clang')
endif

subdir('src/glmcore')
