project('crossval', 'c', 'cython')

py = import('python').find_installation(pure: false)
headers = run_command(py, '-c', 'import glmcore; print(glmcore.get_include())', check: true).stdout().strip()

py.install_sources('crossval/__init__.py', subdir: 'crossval')
py.extension_module(
  '_loop',
  'crossval/_loop.pyx',
  c_args: '-I' + headers,
  # The folder that holds glmcore/capi.pxd. Cython would not find that of an editable install by itself.
  cython_args: ['-I', headers / '..' / '..'],
  dependencies: meson.get_compiler('c').find_library('m', required: false),
  subdir: 'crossval',
  install: true,
)
