install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'glmcore',
  install_tag: 'python-runtime',
  strip_directory: true,
  exclude_files: ['meson.build', '_core/meson.build'],
  exclude_directories: ['__pycache__'],
)

# Cython names a module after its folders, so the core is compiled from copies laid out as the package.
staged = [fs.copyfile('py.typed', '__init__.pxd'), fs.copyfile('capi.pxd')]
subdir('_core')
