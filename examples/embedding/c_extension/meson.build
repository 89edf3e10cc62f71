project('stacked', 'c', default_options: ['c_std=c99'])

py = import('python').find_installation(pure: false)
headers = run_command(py, '-c', 'import glmcore; print(glmcore.get_include())', check: true).stdout().strip()

py.extension_module('stacked', 'stacked.c', c_args: '-I' + headers, install: true)
